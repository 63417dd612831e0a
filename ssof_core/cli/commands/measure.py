"""`ssof measure`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from ssof_core.cli.fitting import Paths, Scheduler, WorkerCount, fail_if_incomplete, fitting, use_one_thread


def measure(
    paths: Paths,
    run: Annotated[Path, Option(metavar="DIR", help="The stored run. It is not changed.")],
    out: Annotated[Path, Option(metavar="DIR", help="Folder for the new velocities.")],
    target: Annotated[list[str] | None, Option(metavar="NAME", help="Another name of the run's star.")] = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a result that is already in --out.")] = False,
) -> None:
    """Measure new exposures against a stored run, on its zero point, without fitting it again."""
    use_one_thread()

    import numpy as np

    from ssof_core.cli.display import show_summary
    from ssof_core.cli.messages import show
    from ssof_core.pipeline import measure as pipeline

    with fitting() as progress:
        result = pipeline.measure(
            paths,
            run,
            out=out,
            target=target or (),
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=progress,
        )
    for exposure, rv, error in zip(result.exposures, result.rv, result.rv_err, strict=True):
        if np.isfinite(rv):
            show(f"{exposure.bjd:.5f} {rv:10.2f} +/- {error:.2f} m/s  {exposure.file}")
    show_summary(result, out)
    fail_if_incomplete(result, out)
