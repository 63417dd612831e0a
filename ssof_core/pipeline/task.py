"""What a worker does: prepare a group of series and fit them together. It needs none of the run's files."""

from collections.abc import Sequence
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from ssof_core.data.config import Config
from ssof_core.data.errors import OrderError
from ssof_core.data.series import OrderSeries
from ssof_core.pipeline.compile_cache import use_compile_cache
from ssof_core.pipeline.reading import reason_for
from ssof_core.plugin.parts import LineSpread
from ssof_core.plugin.registry import registry
from ssof_core.store.checkpoint import Outcomes


class Member(NamedTuple):
    series: OrderSeries
    lsf: LineSpread
    config: Config


class Lost(NamedTuple):
    """The machine failed the task, which may succeed another time."""

    cause: str


def prepare_and_fit(members: Sequence[Member]) -> Outcomes | Lost:
    from ssof_core.fit.order import OrderInput, fit_orders  # brings in JAX, which only a process that fits needs

    try:
        with threadpool_limits(1):
            use_compile_cache()
            return list(
                fit_orders([OrderInput(_prepared(series, config), lsf, config) for series, lsf, config in members])
            )
    except Exception as error:
        return Lost(reason_for(error)) if _is_passing(error) else [reason_for(error)] * len(members)


def _prepared(series: OrderSeries, config: Config) -> OrderSeries:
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
