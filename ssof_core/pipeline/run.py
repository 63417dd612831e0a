"""A whole run, from paths to stored velocities."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TypeVar

from ssof_core.data.config import Config
from ssof_core.data.errors import InputError
from ssof_core.data.results import Rejection, Run
from ssof_core.pipeline.checkpoints import Checkpoints
from ssof_core.pipeline.cluster import Cluster
from ssof_core.pipeline.files import PathLike, find_files
from ssof_core.pipeline.folder import OutputFolder, claim, is_output
from ssof_core.pipeline.lsf_files import borrowing_warnings, read_lsf_files, require_instruments
from ssof_core.pipeline.orders import Tasks, count_lost, plan_orders
from ssof_core.pipeline.outcome import gather
from ssof_core.pipeline.reading import Observation, read_file
from ssof_core.pipeline.scratch import scratch_folder
from ssof_core.pipeline.secular import secular_drift
from ssof_core.pipeline.selection import select
from ssof_core.pipeline.settings import check_before_reading, check_parts, read_config, resolve
from ssof_core.pipeline.workers import WorkerDied, Workers, worker_count

Item = TypeVar("Item")
Progress = Callable[[str, int, int], None]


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
    if not isinstance(config, Config):
        config = Config() if config is None else read_config(config)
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
        observations, unread = _read(files, config, scratch, workers, progress)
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
        orders = list(_reported(fits, "Fitting orders", len(plans), progress))
        incomplete = tasks.fingerprint() if folder and count_lost(orders) else None

    if lost := count_lost(orders):
        cautions = [*cautions, f"the velocities lack {lost} order(s) lost to a dead worker or a lack of resources"]
    checksums = {each.info.file: each.checksum for each in observations}
    checksums |= {file.name: file.checksum for file in lsf_files.values()}
    warnings = [*faults, *cautions, *borrowing_warnings(lsf_files, orders)]
    return gather(selection, orders, overall, checksums, warnings), incomplete


def _read(
    files: dict[str, Path], config: Config, scratch: Path, workers: Workers, progress: Progress | None
) -> tuple[list[Observation], list[Rejection]]:
    tasks = ((name, (name, files[name], config, scratch / f"{index}.npy")) for index, name in enumerate(files))
    outcomes = dict(_reported(workers.map(read_file, tasks), "Reading files", len(files), progress))
    observations, unread = [], []
    for name in files:
        outcome = outcomes[name]
        if isinstance(outcome, WorkerDied):  # going on without it would make the velocities depend on chance
            raise WorkerDied(f"{files[name]}: {outcome}, or leave this file out")
        if isinstance(outcome, Observation):
            observations.append(outcome)
        else:
            unread.append(outcome)
    return observations, unread


def _reported(items: Iterable[Item], stage: str, total: int, progress: Progress | None) -> Iterator[Item]:
    if progress is not None:
        progress(stage, 0, total)
    for done, item in enumerate(items, start=1):
        if progress is not None:
            progress(stage, done, total)
        yield item
