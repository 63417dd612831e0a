"""`ssof simulate`"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from pydantic import ValidationError
from typer import Option

from ssof_core.cli.commands.run import parse_orders
from ssof_core.cli.messages import show
from ssof_core.data.errors import InputError, describe

if TYPE_CHECKING:
    from ssof_core.analysis.planets.kepler import Planet


ELEMENTS = ("period", "semi_amplitude", "eccentricity", "omega", "periastron")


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
    activity: Annotated[float, Option(metavar="X", help="Of the built-in star; 1 varies line depths by 1%.")] = 0.0,
    barycentric_amplitude: Annotated[
        float, Option(metavar="M/S", help="The Earth's yearly motion along the line of sight.")
    ] = 25_000.0,
    seed: Annotated[int, Option(metavar="N", help="Chooses the dates, the scores and the noise.")] = 0,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a campaign that is already in DIR.")] = False,
) -> None:
    """Simulate spectra with known velocities, from a stored run or the built-in star."""
    import numpy as np

    from ssof_core.simulate.campaign import simulate_campaign
    from ssof_core.simulate.files import SPECTRA, TRUTH

    campaign = simulate_campaign(
        out,
        run,
        planets=[parse_planet(text) for text in planet or ()],
        snr=snr,
        epochs=epochs,
        span=span,
        dates=None if dates is None else _numbers(dates) or dates,
        orders=None if orders is None else parse_orders(orders),
        instrument=None if instrument is None else instrument.lower(),
        activity=activity,
        barycentric_amplitude=barycentric_amplitude,
        seed=seed,
        overwrite=overwrite,
    )
    show(f"Spectra       {len(campaign.files)} over {np.ptp(campaign.bjd):.1f} days, in {out / SPECTRA}")
    show(f"Truth         {out / TRUTH}")
    show(f"Injected rms  {np.std(campaign.rv):.2f} m/s")
    show(f"Photon limit  {np.median(campaign.photon_limit):.2f} m/s at the median epoch")


def parse_planet(text: str) -> "Planet":
    from ssof_core.analysis.planets.kepler import Planet

    numbers = _numbers(text)
    if not 2 <= len(numbers) <= len(ELEMENTS):
        raise InputError(f"--planet {text!r}: give period,K and optionally e,omega,periastron, such as 17.3,6,0.25,60")
    elements = dict(zip(ELEMENTS, numbers, strict=False))
    try:
        return Planet(**elements | {"omega": math.radians(elements.get("omega", 0.0))})
    except ValidationError as error:
        raise InputError(f"--planet {text!r}: {describe(error)}") from None


def _numbers(text: str) -> list[float]:
    """The numbers between the commas; none if anything else is there."""
    try:
        return [float(item) for item in text.split(",")]
    except ValueError:
        return []
