"""A run on time series that are already in memory, in place of files."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import cast

import numpy as np

from ssof_core.calibrate.measured import MeasuredLsf
from ssof_core.data.config import Config
from ssof_core.data.errors import InputError
from ssof_core.data.results import Run
from ssof_core.data.series import OrderSeries
from ssof_core.pipeline.checkpoints import Checkpoints
from ssof_core.pipeline.cluster import Cluster
from ssof_core.pipeline.epochs import Matched, match_epochs
from ssof_core.pipeline.files import PathLike
from ssof_core.pipeline.fingerprint import fingerprint
from ssof_core.pipeline.folder import OutputFolder, claim
from ssof_core.pipeline.frames import Frame
from ssof_core.pipeline.lsf_files import LsfFile, borrowing_warnings, read_lsf_files, require_instruments
from ssof_core.pipeline.orders import Group, Tasks, count_lost
from ssof_core.pipeline.outcome import gather
from ssof_core.pipeline.progress import Progress, reported
from ssof_core.pipeline.reading import Observation
from ssof_core.pipeline.secular import secular_drift
from ssof_core.pipeline.selection import Selection
from ssof_core.pipeline.settings import check_before_reading, check_parts, load_config, resolve
from ssof_core.pipeline.spool import Spool
from ssof_core.pipeline.task import Member
from ssof_core.pipeline.workers import Workers, worker_count
from ssof_core.plugin.parts import LineSpread
from ssof_core.plugin.registry import registry

DEFAULTS_OF = "generic"  # so that arrays are fitted as the same arrays in files would be
NO_FILE = ("", "", np.nan, frozenset[int](), Spool(Path(), {}, 0, ()), Frame(np.nan, {}, None))

Lsfs = LineSpread | Mapping[str, LineSpread]


def run_series(
    series: OrderSeries | Iterable[OrderSeries],
    lsf: Lsfs,
    config: Config | PathLike | None = None,
    *,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Measure the velocities of one star from one or many orders' time series.

    Epochs of an instrument's orders are one exposure if their `bjd` agree within a second. `lsf` serves all orders,
    or maps each instrument to its own. No exposure is screened out. The rest is as for `run`.
    """
    config = load_config(config)
    matched = match_epochs(series, config.orders)
    if out is None:
        return _measure(matched, lsf, config, None, progress)[0]
    with claim(Path(out).expanduser(), overwrite) as folder:
        if not folder.is_incomplete:
            folder.refuse_existing()
        result, incomplete = _measure(matched, lsf, config, folder, progress)
        folder.save(result, incomplete)
        if incomplete is None:
            Checkpoints(folder.work).clear()
    return result


class _SeriesTasks(Tasks):
    """Tasks whose series need no assembling."""

    def __init__(self, matched: Matched, selection: Selection, lsfs: Mapping[str, LineSpread]) -> None:
        given = {name: LsfFile("", "", cast(MeasuredLsf, lsf)) for name, lsf in lsfs.items()}
        super().__init__(list(matched.series), selection, np.zeros(len(selection.kept)), given)
        self._members = {
            plan: Member(series, lsfs[plan.instrument], selection.configs[plan.instrument])
            for plan, series in matched.series.items()
        }

    def _task(self, group: Group, keyed: bool) -> tuple[Group, tuple[list[Member]]]:
        members = [self._members[plan] for plan in group]
        if keyed and group not in self._keys:
            self._keys[group] = fingerprint(members, [])
        return group, (members,)


def _measure(
    matched: Matched, lsf: Lsfs, config: Config, folder: OutputFolder | None, progress: Progress | None
) -> tuple[Run, str | None]:
    """The result, and the run's fingerprint if orders were lost."""
    instruments = sorted({plan.instrument for plan in matched.series})
    lsfs = _each_instruments(lsf, instruments)
    lsf_files = read_lsf_files(config.model.lsf_files)
    require_instruments(lsf_files, instruments)
    with ExitStack() as stack:
        cluster = None if config.scheduler is None else stack.enter_context(Cluster(config.scheduler))
        workers = stack.enter_context(Workers(min(worker_count(config.workers), len(matched.series))))
        workers.call(check_before_reading, config)
        config = resolve(config, config.instrument or DEFAULTS_OF)
        warnings = [*workers.call(check_parts, config), *secular_drift(matched.exposures, config.parallax)[1]]
        if config.model.lsf is not None:
            lsfs = dict.fromkeys(instruments, registry().create("lsfs", config.model.lsf, config.options))
        kept = [Observation(info, *NO_FILE) for info in matched.exposures]
        selection = Selection(kept, dict.fromkeys(instruments, config), [], [])
        tasks = _SeriesTasks(matched, selection, lsfs | {name: file.lsf for name, file in lsf_files.items()})
        if folder is not None and folder.is_incomplete:
            folder.refuse_existing(tasks.fingerprint())
        fits = tasks.fit(cluster or workers, Checkpoints(folder.work) if folder else None)
        orders = list(reported(fits, "Fitting orders", len(matched.series), progress))

    if lost := count_lost(orders):
        warnings.append(f"the velocities lack {lost} order(s) lost to a dead worker or a lack of resources")
    checksums = {file.name: file.checksum for file in lsf_files.values()}
    result = gather(selection, orders, config, checksums, [*warnings, *borrowing_warnings(lsf_files, orders)])
    return result, tasks.fingerprint() if folder and lost else None


def _each_instruments(lsf: Lsfs, instruments: Sequence[str]) -> dict[str, LineSpread]:
    lsfs = lsf if isinstance(lsf, Mapping) else dict.fromkeys(instruments, lsf)
    if lacking := [name for name in instruments if not isinstance(lsfs.get(name), LineSpread)]:
        raise InputError(f"no LSF is given for {', '.join(lacking)}; give one such as Gaussian(resolving_power=80_000)")
    return {name: lsfs[name] for name in instruments}
