"""The commands `ssof simulate` and `ssof demo`, which make spectra with known velocities."""

import math
import os
from pathlib import Path
from statistics import median
from typing import Annotated

from pydantic import ValidationError
from typer import Option

import ssof_core
from ssof_core.cli import options, terminal
from ssof_core.cli.commands.fitting import show_summary
from ssof_core.cli.commands.planets import show_signals
from ssof_core.cli.terminal import show
from ssof_core.data.errors import InputError, describe

SPECTRA, TRUTH, RESULTS, FIGURE = "spectra", "truth.csv", "results", "orbit.png"
MARKER = ".ssof-demo"
DEMO_PLANET = {"period": 17.3, "semi_amplitude": 6.0, "eccentricity": 0.25, "omega": 1.0}
DEMO_EPOCHS, DEMO_ORDERS = 30, (122, 113, 104, 97)  # Two orders are clean, one has water and one has oxygen.


def simulate(
    out: Annotated[Path, Option(metavar="DIR", help="Folder for the spectra and truth.csv.")],
    run: Annotated[
        Path | None, Option("--from", metavar="RUN", help="A stored run to observe again. Default: the built-in star.")
    ] = None,
    planet: Annotated[
        list[str] | None,
        Option(
            metavar="P,K[,E,OMEGA,TP]", help="Days, m/s, eccentricity, degrees, BJD of periastron. May be repeated."
        ),
    ] = None,
    snr: Annotated[
        float | None, Option(metavar="S/N", help="Per pixel at the top of the blaze. Default: the run's, or 300.")
    ] = None,
    epochs: Annotated[int | None, Option(metavar="N", help="Number of exposures. Default: 60.")] = None,
    span: Annotated[float | None, Option(metavar="DAYS", help="Length of the campaign. Default: a year.")] = None,
    dates: Annotated[
        str | None, Option(metavar="FILE|LIST", help="BJDs, in a file or with commas, in place of --epochs and --span.")
    ] = None,
    orders: Annotated[str | None, Option(metavar="LIST", help="Physical orders, as 97,130-137.")] = None,
    instrument: Annotated[str | None, Option(metavar="NAME", help="Which of the run's, if it has several.")] = None,
    sun: Annotated[bool, Option("--sun", help="Observe the star as the Sun, by day, ten times in each day.")] = False,
    stars: Annotated[int, Option(metavar="N", help="A survey of so many stars. The planets are the first's.")] = 1,
    second_instrument: Annotated[
        bool, Option("--second-instrument", help="Also observe with a coarser spectrograph.")
    ] = False,
    activity: Annotated[float, Option(metavar="X", help="Of the built-in star; 1 varies line depths by 1%.")] = 0.0,
    effect: Annotated[
        list[str] | None,
        Option(
            metavar="NAME[=SIZE]",
            help="wavelength, focus, cell, lsf, wind, moon, seams, flat, fringes, companion or clouds. Repeatable.",
        ),
    ] = None,
    barycentric_amplitude: Annotated[
        float, Option(metavar="M/S", help="The Earth's yearly motion along the line of sight.")
    ] = 25_000.0,
    seed: Annotated[int, Option(metavar="N", help="Chooses the dates, the scores and the noise.")] = 0,
    overwrite: options.Overwrite = False,
) -> None:
    """Simulate spectra with known velocities, from a stored run or the built-in star."""
    campaign = ssof_core.simulate_campaign(
        out,
        run,
        planets=[_parse_planet(text) for text in planet or ()],
        snr=snr,
        epochs=epochs,
        span=span,
        dates=None if dates is None else _numbers(dates) or dates,
        orders=options.parse_orders(orders),
        instrument=None if instrument is None else instrument.lower(),
        sun=sun,
        stars=stars,
        second_instrument=second_instrument,
        activity=activity,
        effects=effect or (),
        barycentric_amplitude=barycentric_amplitude,
        seed=seed,
        overwrite=overwrite,
    )
    show(f"Spectra       {len(campaign.files)} over {campaign.bjd[-1] - campaign.bjd[0]:.1f} days, in {out / SPECTRA}")
    show(f"Truth         {out / TRUTH}")
    show(f"Injected rms  {campaign.rv.std():.2f} m/s")
    show(f"Photon limit  {median(campaign.photon_limit):.2f} m/s at the median epoch")


def demo(
    out: Annotated[Path, Option(metavar="DIR", help="Folder for the spectra, results and figure.")] = Path("ssof-demo"),
    seed: Annotated[int, Option(metavar="N", min=0, help="Chooses the dates, the weather and the noise.")] = 0,
    workers: Annotated[int | None, Option(metavar="N", min=1, help="Processes. Default: one per core.")] = None,
) -> None:
    """Simulate spectra of a star with a planet, measure their velocities, and find the planet blind."""
    out = out.expanduser()
    _claim(out)
    options.use_one_thread()
    import numpy as np

    show(f"Simulating {DEMO_EPOCHS} spectra of {len(DEMO_ORDERS)} short orders in {out / SPECTRA}")
    planet = ssof_core.Planet(**DEMO_PLANET)
    campaign = ssof_core.simulate_campaign(
        out, planets=[planet], epochs=DEMO_EPOCHS, orders=DEMO_ORDERS, seed=seed, overwrite=True
    )
    with terminal.fitting() as progress:
        run = ssof_core.run(campaign.files, {"workers": workers}, out=out / RESULTS, overwrite=True, progress=progress)
    show_summary(run, out / RESULTS)

    rows = [campaign.files.index(out / SPECTRA / each.file) for each in run.exposures]
    scatter, limit = np.nanstd(run.rv - campaign.rv[rows], ddof=1), np.sqrt(np.mean(campaign.photon_limit**2))
    show(f"\nInjected planet {planet.period:g} d, K = {planet.semi_amplitude:g} m/s, e = {planet.eccentricity:g}")
    show(f"Scatter         {scatter:.2f} m/s about the injected orbit")
    show(f"Photon limit    {limit:.2f} m/s; the scatter is {scatter / limit:.2f} times that")
    show("\nA blind search of these velocities, as by `ssof search --quick`, finds:")
    show_signals(found := ssof_core.search(run, quick=True))
    strongest = np.argmax([each.semi_amplitude for each in found.orbit.planets] or [0])
    ssof_core.plot_orbit(found.orbit, int(strongest)).savefig(out / FIGURE, dpi=150)
    show(f"Figure          {out / FIGURE}")


def _claim(out: Path) -> None:
    """Mark the folder as the demo's, unless that would put someone else's files at risk of being replaced."""
    if not os.path.isfile(out / MARKER):
        for name in (SPECTRA, TRUTH, RESULTS, FIGURE):
            if os.path.lexists(out / name):
                raise InputError(f"{out / name}: exists and is not from an earlier demo; choose another --out")
    try:
        out.mkdir(parents=True, exist_ok=True)
        (out / MARKER).touch()
        (out / FIGURE).unlink(missing_ok=True)  # a run that fails must not leave the last one's figure
    except OSError as error:
        raise InputError(f"{out}: cannot be used as the demo's folder ({error.strerror})") from None


def _parse_planet(text: str) -> "ssof_core.Planet":
    names, numbers = ssof_core.Planet.model_fields, _numbers(text)
    if not 2 <= len(numbers) <= len(names):
        raise InputError(f"--planet {text!r}: give period,K and optionally e,omega,periastron, such as 17.3,6,0.25,60")
    elements = dict(zip(names, numbers, strict=False))
    try:
        return ssof_core.Planet(**elements | {"omega": math.radians(elements.get("omega", 0.0))})
    except ValidationError as error:
        raise InputError(f"--planet {text!r}: {describe(error)}") from None


def _numbers(text: str) -> list[float]:
    """Read numbers that are separated by commas. Gives none if anything else is there."""
    try:
        return [float(item) for item in text.split(",")]
    except ValueError:
        return []
