"""`ssof demo`"""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from ssof_core.cli.messages import show, show_error
from ssof_core.data.errors import InputError

if TYPE_CHECKING:
    from ssof_core.simulate.demo import Recovery


SPECTRA, RESULTS, FIGURE = "spectra", "results", "orbit.png"
MARKER = ".ssof-demo"
FEWEST_VELOCITIES = 3


def demo(
    out: Annotated[Path, Option(metavar="DIR", help="Folder for the spectra, results and figure.")] = Path("ssof-demo"),
    seed: Annotated[int, Option(metavar="N", min=0, help="Chooses the dates, the weather and the noise.")] = 0,
    workers: Annotated[int | None, Option(metavar="N", min=1, help="Processes. Default: one per core.")] = None,
) -> None:
    """Simulate NEID spectra of a star with a planet, and recover the planet from them."""
    out = out.expanduser()
    _claim(out)

    from ssof_core.execute.workers import one_thread_environment

    os.environ.update(one_thread_environment())  # with one worker, this process is that worker

    import numpy as np

    from ssof_core.cli.display import progress_bars, show_summary
    from ssof_core.config.model import Config
    from ssof_core.pipeline import run as pipeline
    from ssof_core.simulate.demo import ATMOSPHERES, EPOCHS, PLANET, SNR, Recovery, write_demo_campaign

    show(f"Simulating {EPOCHS} NEID spectra ({len(ATMOSPHERES)} short orders, S/N {SNR}) in {out / SPECTRA}")
    paths, photon_limit = write_demo_campaign(out / SPECTRA, seed)
    with progress_bars() as progress:
        run = pipeline.run(paths, Config(workers=workers), out=out / RESULTS, overwrite=True, progress=progress)
    show_summary(run, out / RESULTS)

    measured = np.isfinite(run.rv)
    if measured.sum() < FEWEST_VELOCITIES:
        show_error(f"too few velocities to recover the planet; the tables in {out / RESULTS} give the reasons")
        raise typer.Exit(1)
    limits = {path.name: limit for path, limit in zip(paths, photon_limit, strict=True)}
    recovery = Recovery(
        planet=PLANET,
        bjd=run.bjd[measured],
        rv=run.rv[measured],
        rv_err=run.rv_err[measured],
        photon_limit=np.array([limits[exposure.file] for exposure in run.exposures])[measured],
    )
    _show_recovery(recovery)
    recovery.plot(out / FIGURE)
    show(f"Figure          {out / FIGURE}")


def _claim(out: Path) -> None:
    """Mark the folder as the demo's, unless that would put someone else's files at risk of being replaced."""
    if not os.path.isfile(out / MARKER):
        for name in (SPECTRA, RESULTS, FIGURE):
            if os.path.lexists(out / name):
                raise InputError(f"{out / name}: exists and is not from an earlier demo; choose another --out")
    try:
        out.mkdir(parents=True, exist_ok=True)
        (out / MARKER).touch()
        (out / FIGURE).unlink(missing_ok=True)  # a run that fails must not leave the last one's figure
    except OSError as error:
        raise InputError(f"{out}: cannot be used as the demo's folder ({error.strerror})") from None


def _show_recovery(recovery: "Recovery") -> None:
    planet, (amplitude, error) = recovery.planet, recovery.semi_amplitude
    scatter, limit = recovery.scatter, recovery.expected_scatter
    show(f"\nPlanet          period {planet.period:g} d, eccentricity {planet.eccentricity:g}; only K is fitted")
    show(f"Semi-amplitude  {amplitude:.2f} ± {error:.2f} m/s recovered, {planet.semi_amplitude:.2f} m/s injected")
    show(f"Scatter         {scatter:.2f} m/s about the injected orbit")
    show(f"Photon limit    {limit:.2f} m/s; the scatter is {scatter / limit:.2f} times that")
