"""The tasks of a command, and having the workers fit those that are not yet done."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ssof_core.execute.checkpoints import Checkpoints, Outcomes
from ssof_core.execute.cluster import Cluster
from ssof_core.execute.fingerprint import Fingerprint, digest, fingerprint
from ssof_core.execute.task import prepare_and_fit
from ssof_core.execute.workers import WorkerDied, Workers
from ssof_core.joint.inputs import OrderInput, Sharing
from ssof_core.joint.plans import Group, Plan
from ssof_core.results.orders import Failure, OrderFit, OrderResult
from ssof_core.select.selection import Selection


class Tasks:
    """All that a command has to fit. Members are made only as they are needed, since they hold the pixels."""

    def __init__(
        self, plans: Sequence[Plan], selection: Selection, member: Callable[[Plan], OrderInput], sharing: Sharing
    ) -> None:
        self._selection, self._member, self._sharing = selection, member, sharing
        self._scarce = [plan for plan in plans if len(plan.exposures) < sharing.fewest_epochs]
        self._groups = sharing.group([plan for plan in plans if len(plan.exposures) >= sharing.fewest_epochs])
        self._keys: dict[Group, Fingerprint] = {}

    def fingerprint(self) -> str:
        """Of the whole result, so the way of combining counts too."""
        combining = [config.combine for config in self._selection.configs.values()]
        checksums = [each.checksum for each in self._selection.kept]
        return digest([[self._key(group) for group in self._groups], combining, checksums])

    def fit(self, workers: Workers | Cluster, checkpoints: Checkpoints | None, unit: str) -> Iterator[OrderResult]:
        """Each order's result as it is finished, and by then stored."""
        for plan in self._scarce:
            reason = f"only {len(plan.exposures)} exposure(s) hold it, and a fit needs {self._sharing.fewest_epochs}"
            yield _result(plan, Failure(status="unfittable", reason=reason), None)
        left = self._groups
        if checkpoints is not None and checkpoints.are_from_earlier:
            done = checkpoints.restore([self._key(group) for group in self._groups], unit)
            left = [group for group in self._groups if self._key(group) not in done]
            for group in self._groups:
                if self._key(group) in done:
                    yield from self._results(group, done[self._key(group)])
        tasks = (self._task(group, keyed=checkpoints is not None) for group in left)
        for group, outcomes in workers.map(prepare_and_fit, tasks):
            if isinstance(outcomes, WorkerDied):
                outcomes = [Failure(status="lost", reason=str(outcomes))] * len(group)
            if checkpoints is not None and not any(map(_is_lost, outcomes)):
                checkpoints.store(self._key(group), outcomes)
            yield from self._results(group, outcomes)

    def _results(self, group: Group, outcomes: Outcomes) -> Iterator[OrderResult]:
        together = [isinstance(outcome, OrderFit) and not outcome.fitted_alone for outcome in outcomes]
        for plan, outcome, joined in zip(group, outcomes, together, strict=True):
            yield _result(plan, outcome, self._groups.index(group) if joined and sum(together) > 1 else None)

    def _task(self, group: Group, keyed: bool) -> tuple[Group, tuple[list[OrderInput]]]:
        members = [self._sharing.complete(self._member(plan), plan, group) for plan in group]
        if keyed and group not in self._keys:
            checksums = [self._selection.kept[index].checksum for plan in group for index in plan.exposures]
            self._keys[group] = fingerprint(members, checksums)
        return group, (members,)

    def _key(self, group: Group) -> Fingerprint:
        if group not in self._keys:
            self._task(group, keyed=True)
        return self._keys[group]


def _is_lost(outcome: OrderFit | Failure) -> bool:
    return isinstance(outcome, Failure) and outcome.status == "lost"


def _result(plan: Plan, outcome: OrderFit | Failure, group: int | None) -> OrderResult:
    fit, reason = (outcome, "") if isinstance(outcome, OrderFit) else (None, outcome.reason)
    return OrderResult(
        instrument=plan.instrument,
        order=plan.order,
        slice=plan.slice,
        exposures=np.array(plan.exposures, int),
        fit=fit,
        group=group,
        lost=_is_lost(outcome),
        unprepared=isinstance(outcome, Failure) and outcome.unprepared,
        reason=f"lost: {reason}" if _is_lost(outcome) else reason,
    )
