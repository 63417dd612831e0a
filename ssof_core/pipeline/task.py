"""What a worker does: prepare a group of series and fit them together. It needs none of the run's files."""

from collections.abc import Sequence
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from ssof_core.data.config import Config
from ssof_core.data.errors import OrderError
from ssof_core.data.results import OrderFit
from ssof_core.data.series import OrderSeries
from ssof_core.fit.inputs import FEWEST_PIXELS, OrderInput
from ssof_core.pipeline.compile_cache import use_compile_cache
from ssof_core.pipeline.reading import reason_for
from ssof_core.plugin.registry import registry
from ssof_core.store.checkpoint import Outcomes

ALONE = "it was fitted alone, because the joint fit failed: "
SHORT_RANGE = "the barycentric range is too small to tell the star from the atmosphere"  # as a fit's warning begins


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


def was_fitted_alone(fit: OrderFit) -> bool:
    return any(warning.startswith(ALONE) for warning in fit.warnings)


def had_short_range(fit: OrderFit) -> bool:
    """Whether the star moved too little for the fit to judge the atmosphere."""
    return any(warning.startswith(SHORT_RANGE) for warning in fit.warnings)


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
    from ssof_core.fit.order import fit_orders  # brings in JAX, which only a process that fits needs

    try:
        return list(fit_orders(members))
    except Exception as error:
        return [_reason(error)] * len(members)


def _reason(error: Exception) -> str:
    """A fault of the machine is no verdict on an order, and is raised again."""
    if _is_passing(error):
        raise error
    return reason_for(error)


def prepare(series: OrderSeries, config: Config) -> OrderSeries:
    for name in config.prepare.steps:
        series = _apply_step(name, series, config)
    return series


def _apply_step(name: str, series: OrderSeries, config: Config) -> OrderSeries:
    try:
        changed = registry().create("steps", name, config.options).apply(series)
    except Exception as error:
        raise OrderError(f"step {name}: {reason_for(error)}") from error
    if (
        not isinstance(changed, OrderSeries)
        or changed.flux.shape != series.flux.shape
        or any(changed.bjd != series.bjd)
    ):
        raise OrderError(f"step {name}: it must return a series with the same epochs and pixels")
    return changed


def _is_passing(error: BaseException) -> bool:
    """XLA has no class of its own for a lack of memory."""
    if isinstance(error, MemoryError | OSError) or "RESOURCE_EXHAUSTED" in str(error) or "Out of memory" in str(error):
        return True
    return error.__cause__ is not None and _is_passing(error.__cause__)
