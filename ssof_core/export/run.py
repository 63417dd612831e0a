"""Has an exporter write a run."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ssof_core.data.errors import InputError
from ssof_core.execute.workers import Progress
from ssof_core.export.destination import staged
from ssof_core.pipeline.replay import replay
from ssof_core.plugin.outputs import FittedOrders
from ssof_core.plugin.registry import registry
from ssof_core.read.files import PathLike
from ssof_core.results.run import Run
from ssof_core.store.results import load


def export_run(
    run: Run | PathLike,
    format: str,
    out: PathLike,
    *,
    spectra: PathLike | Iterable[PathLike] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> None:
    """Write a `Run`, or the one stored in a folder, to the file or folder `out` in the format of this name.

    `spectra` is the run's files, folders or globs, for a format that needs the pixels. Further keywords are the
    exporter's options, such as `column="rv_clean"`. Bad input raises `InputError`.
    """
    export_with(options, run, format, out, spectra, overwrite, progress)


def export_with(
    options: dict[str, Any],
    run: Run | PathLike,
    format: str,
    out: PathLike,
    spectra: PathLike | Iterable[PathLike] | None,
    overwrite: bool,
    progress: Progress | None,
) -> None:
    """As `export_run`, for options whose names the user typed, which may be those of its parameters."""
    run = run if isinstance(run, Run) else load(run)
    exporter = registry().create("exporters", format, {format: run.config.options.get(format, {}) | options})
    if exporter.needs_spectra and spectra is None:
        raise InputError(f"the format {format} needs the run's spectra again; give them with --spectra")
    if spectra is not None and not exporter.needs_spectra:
        raise InputError(f"the format {format} does not use the spectra; leave out --spectra")
    with staged(Path(out).expanduser(), exporter.writes_folder, overwrite) as path, ExitStack() as stack:
        orders: FittedOrders = ()
        if spectra is not None:
            orders = stack.enter_context(replay(run, spectra, path.parent, progress))
        exporter.write(run, path, orders)
