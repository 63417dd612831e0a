"""Plans the tasks, assembles their time series, and has the workers fit those that are not yet done."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.results import OrderFit, OrderResult
from ssof_core.data.series import OrderSeries
from ssof_core.pipeline.checkpoints import Checkpoints
from ssof_core.pipeline.cluster import Cluster
from ssof_core.pipeline.fingerprint import Fingerprint, digest, fingerprint
from ssof_core.pipeline.lsf_files import LsfFile
from ssof_core.pipeline.reading import Observation
from ssof_core.pipeline.selection import FEWEST_EPOCHS, Selection
from ssof_core.pipeline.spool import read_order
from ssof_core.pipeline.task import Lost, Member, prepare_and_fit
from ssof_core.pipeline.workers import WorkerDied, Workers
from ssof_core.plugin.parts import LineSpread
from ssof_core.plugin.registry import registry

LOST = "lost: "


class Plan(NamedTuple):
    """An order to fit, and the indices of the exposures that hold it."""

    instrument: str
    order: int
    slice: int
    exposures: tuple[int, ...]


Group = tuple[Plan, ...]
"""The orders of one task, which are fitted together and stored together."""


def plan_orders(observations: Sequence[Observation]) -> list[Plan]:
    holders: dict[tuple[str, int, int], list[int]] = {}
    for index, each in enumerate(observations):
        for key in each.spool.rows:
            holders.setdefault((each.info.instrument, *key), []).append(index)
    return [Plan(*key, tuple(indices)) for key, indices in sorted(holders.items())]


def group_plans(plans: Sequence[Plan]) -> list[Group]:
    return [(plan,) for plan in plans]


class Tasks:
    """All that a run has to fit. `drift` is the m/s to take out of each exposure."""

    def __init__(
        self, plans: Sequence[Plan], selection: Selection, drift: np.ndarray, lsf_files: Mapping[str, LsfFile]
    ) -> None:
        self._selection, self._drift = selection, drift
        self._lsfs = {
            name: lsf_files[name].lsf if name in lsf_files else _lsf(name, selection) for name in selection.configs
        }
        self._scarce = [plan for plan in plans if len(plan.exposures) < FEWEST_EPOCHS]
        self._groups = group_plans([plan for plan in plans if plan not in self._scarce])
        self._keys: dict[Group, Fingerprint] = {}

    def fingerprint(self) -> str:
        """Of the whole result, so the way of combining counts too."""
        combining = [config.combine for config in self._selection.configs.values()]
        return digest([[self._key(group) for group in self._groups], combining])

    def fit(self, workers: Workers | Cluster, checkpoints: Checkpoints | None) -> Iterator[OrderResult]:
        """Each order's result as it is finished, and by then stored."""
        for plan in self._scarce:
            yield _result(plan, f"only {len(plan.exposures)} exposure(s) hold it, and a fit needs {FEWEST_EPOCHS}")
        left = self._groups
        if checkpoints is not None and checkpoints.exist():
            done = checkpoints.restore([self._key(group) for group in self._groups])
            left = [group for group in self._groups if self._key(group) not in done]
            for group in self._groups:
                yield from map(_result, group, done.get(self._key(group), ()))
        tasks = (self._task(group, keyed=checkpoints is not None) for group in left)
        for group, outcomes in workers.map(prepare_and_fit, tasks):
            if isinstance(outcomes, Lost | WorkerDied):
                cause = outcomes.cause if isinstance(outcomes, Lost) else outcomes
                outcomes = [f"{LOST}{cause}"] * len(group)
            elif checkpoints is not None:
                checkpoints.store(self._key(group), outcomes)
            yield from (_result(plan, outcome) for plan, outcome in zip(group, outcomes, strict=True))

    def _task(self, group: Group, keyed: bool) -> tuple[Group, tuple[list[Member]]]:
        kept, configs = self._selection.kept, self._selection.configs
        members = [
            Member(assemble(plan, kept, self._drift), self._lsfs[plan.instrument], configs[plan.instrument])
            for plan in group
        ]
        if keyed and group not in self._keys:
            checksums = [kept[index].checksum for plan in group for index in plan.exposures]
            self._keys[group] = fingerprint(members, checksums)
        return group, (members,)

    def _key(self, group: Group) -> Fingerprint:
        if group not in self._keys:
            self._task(group, keyed=True)
        return self._keys[group]


def count_lost(orders: Sequence[OrderResult]) -> int:
    """How many orders have no fit through a fault of the machine, and may get one in another run."""
    return sum(order.fit is None and order.reason.startswith(LOST) for order in orders)


def assemble(plan: Plan, observations: Sequence[Observation], drift: np.ndarray) -> OrderSeries:
    chosen = [observations[index] for index in plan.exposures]
    arrays = read_order([each.spool for each in chosen], (plan.order, plan.slice))
    z_drift = drift[list(plan.exposures)] / SPEED_OF_LIGHT
    arrays["z_bary"] = (arrays["z_bary"] - z_drift) / (1 + z_drift)  # (1 + z) / (1 + z_drift) − 1
    return OrderSeries(
        **arrays,
        bjd=np.array([each.info.bjd for each in chosen]),
        airmass=np.array([each.info.airmass for each in chosen], dtype=float),
        instrument=plan.instrument,
        order=plan.order,
        slice=plan.slice,
    )


def _lsf(instrument: str, selection: Selection) -> LineSpread:
    config = selection.configs[instrument]
    if config.model.lsf is not None:
        return registry().create("lsfs", config.model.lsf, config.options)
    group = [each for each in selection.kept if each.info.instrument == instrument]
    middle = group[len(group) // 2]
    nominal = registry().create("instruments", middle.reader, config.options).lsf(middle.info)
    return nominal.replace(**config.options[nominal.name]) if nominal.name in config.options else nominal


def _result(plan: Plan, outcome: OrderFit | str) -> OrderResult:
    fit, reason = (outcome, "") if isinstance(outcome, OrderFit) else (None, outcome)
    return OrderResult(**plan._asdict(), fit=fit, reason=reason)
