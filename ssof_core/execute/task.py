"""What a worker does: prepare a group of series and fit them together. It needs none of the run's files."""

from collections.abc import Sequence
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from ssof_core.data.errors import reason_for
from ssof_core.data.series import FEWEST_PIXELS
from ssof_core.execute.checkpoints import Outcomes
from ssof_core.execute.jax_settings import use_compile_cache
from ssof_core.joint.inputs import ALONE, OrderInput
from ssof_core.prepare.steps import prepare


class Lost(NamedTuple):
    """The machine failed the task, which may succeed another time."""

    cause: str


def prepare_and_fit(members: Sequence[OrderInput]) -> Outcomes | Lost:
    """A member that cannot be prepared drops out, and the others go on without it."""
    try:
        with threadpool_limits(1):
            use_compile_cache()
            prepared = [_ready(member, in_company=len(members) > 1) for member in members]
            fits = iter(_fit_or_split([each for each in prepared if isinstance(each, OrderInput)]))
            return [next(fits) if isinstance(each, OrderInput) else each for each in prepared]
    except Exception as error:
        return Lost(reason_for(error)) if _is_passing(error) else [reason_for(error)] * len(members)


def _ready(member: OrderInput, in_company: bool) -> OrderInput | str:
    try:
        series = prepare(member.series, member.config)
    except Exception as error:
        return _reason(error)
    if in_company and series.good.sum(axis=1).max() < FEWEST_PIXELS:
        return f"no epoch has {FEWEST_PIXELS} usable pixels"
    return member._replace(series=series)


def _fit_or_split(members: Sequence[OrderInput]) -> Outcomes:
    """Together, or else one by one."""
    outcomes = _fit(members) if members else []
    faults = [each if isinstance(each, str) else each.models[each.reductions["best"]].fault for each in outcomes]
    if len(members) < 2 or not all(faults):
        return outcomes
    alone = [outcome for member in members for outcome in _fit([member])]
    note = f"{ALONE}{faults[0]}"
    return [each if isinstance(each, str) else each.replace(warnings=(*each.warnings, note)) for each in alone]


def _fit(members: Sequence[OrderInput]) -> Outcomes:
    from ssof_core.joint.members import fit_together  # brings in JAX, which only a process that fits needs

    try:
        return list(fit_together(members))
    except Exception as error:
        return [_reason(error)] * len(members)


def _reason(error: Exception) -> str:
    """A fault of the machine is no verdict on an order, and is raised again."""
    if _is_passing(error):
        raise error
    return reason_for(error)


def _is_passing(error: BaseException) -> bool:
    """XLA has no class of its own for a lack of memory."""
    if isinstance(error, MemoryError | OSError) or "RESOURCE_EXHAUSTED" in str(error) or "Out of memory" in str(error):
        return True
    return error.__cause__ is not None and _is_passing(error.__cause__)
