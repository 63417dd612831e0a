"""A whole run, from paths to stored velocities."""

from collections.abc import Iterable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from ssof_core.data.config import Config
from ssof_core.data.errors import InputError
from ssof_core.data.results import Run
from ssof_core.pipeline.checkpoints import Checkpoints
from ssof_core.pipeline.cluster import Cluster
from ssof_core.pipeline.files import PathLike, find_files
from ssof_core.pipeline.folder import OutputFolder, claim, is_output
from ssof_core.pipeline.lsf_files import borrowing_warnings, read_lsf_files, require_instruments
from ssof_core.pipeline.orders import Tasks, count_lost, plan_orders
from ssof_core.pipeline.outcome import gather
from ssof_core.pipeline.progress import Progress, reported
from ssof_core.pipeline.reading import read_files
from ssof_core.pipeline.scratch import scratch_folder
from ssof_core.pipeline.secular import secular_drift
from ssof_core.pipeline.selection import select
from ssof_core.pipeline.settings import check_before_reading, check_parts, load_config, resolve
from ssof_core.pipeline.workers import Workers, worker_count


def run(
    paths: PathLike | Iterable[PathLike],
    config: Config | PathLike | None = None,
    *,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Measure the velocities of one star from its spectra.

    `paths` is one or many files, folders or globs, and `config` a `Config` or the path of a TOML file. The results
    are stored in the folder `out`, if it is given; one that holds a result is refused unless `overwrite` is set.
    A run that was cut short carries on from the orders that it had stored there.
    `progress` is called with the name of a stage, how much of it is done, and its size. Bad input raises
    `InputError`. An order that fails does not: it is in `Run.orders` with its reason.
    """
    config = load_config(config)
    if out is None:
        return _measure(paths, config, None, progress)[0]
    with claim(Path(out).expanduser(), overwrite) as folder:
        if not folder.is_incomplete:  # or else it depends on the spectra
            folder.refuse_existing()
        result, incomplete = _measure(paths, config, folder, progress)
        folder.save(result, incomplete)
        if incomplete is None:
            Checkpoints(folder.work).clear()
    return result


def _measure(
    paths: PathLike | Iterable[PathLike], config: Config, folder: OutputFolder | None, progress: Progress | None
) -> tuple[Run, str | None]:
    """The result, and the run's fingerprint if orders were lost."""
    lsf_files = read_lsf_files(config.model.lsf_files)
    files = find_files(paths, skip=partial(is_output, folder.path if folder else None))

    with ExitStack() as stack:
        cluster = None if config.scheduler is None else stack.enter_context(Cluster(config.scheduler))
        scratch = stack.enter_context(scratch_folder(folder.work if folder else None))
        workers = stack.enter_context(Workers(min(worker_count(config.workers), len(files))))
        # Checking a part imports it, and JAX with it, so that is left to a process that will fit.
        workers.call(check_before_reading, config)
        observations, unread = read_files(files, config, scratch, workers, progress)
        selection = select(observations, unread, config)
        require_instruments(lsf_files, selection.configs)
        faults = [fault for each in selection.configs.values() for fault in workers.call(check_parts, each)]
        # No one instrument's defaults speak for a run of several.
        overall = next(iter(selection.configs.values())) if len(selection.configs) == 1 else resolve(config)

        drift, cautions = secular_drift([each.info for each in selection.kept], overall.parallax)
        plans = plan_orders(selection.kept)
        if not plans:
            raise InputError("none of the exposures that were kept holds any of the orders to be fitted")
        tasks = Tasks(plans, selection, drift, lsf_files)
        if folder is not None and folder.is_incomplete:
            folder.refuse_existing(tasks.fingerprint())
        fits = tasks.fit(cluster or workers, Checkpoints(folder.work) if folder else None)
        orders = list(reported(fits, "Fitting orders", len(plans), progress))
        incomplete = tasks.fingerprint() if folder and count_lost(orders) else None

    if lost := count_lost(orders):
        cautions = [*cautions, f"the velocities lack {lost} order(s) lost to a dead worker or a lack of resources"]
    checksums = {each.info.file: each.checksum for each in observations}
    checksums |= {file.name: file.checksum for file in lsf_files.values()}
    warnings = [*faults, *cautions, *borrowing_warnings(lsf_files, orders)]
    return gather(selection, orders, overall, checksums, warnings), incomplete
