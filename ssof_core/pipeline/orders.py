"""Assembles each order's time series and has the workers prepare and fit it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.config import Config
from ssof_core.data.errors import OrderError
from ssof_core.data.results import OrderFit, OrderResult
from ssof_core.data.series import OrderSeries
from ssof_core.pipeline.lsf_files import LsfFile
from ssof_core.pipeline.reading import Observation, reason_for
from ssof_core.pipeline.selection import FEWEST_EPOCHS, Selection
from ssof_core.pipeline.spool import read_order
from ssof_core.pipeline.workers import WorkerDied, Workers
from ssof_core.plugin.parts import LineSpread
from ssof_core.plugin.registry import registry


class Plan(NamedTuple):
    """An order to fit, and the indices of the exposures that hold it."""

    instrument: str
    order: int
    slice: int
    exposures: tuple[int, ...]


def plan_orders(observations: Sequence[Observation]) -> list[Plan]:
    holders: dict[tuple[str, int, int], list[int]] = {}
    for index, each in enumerate(observations):
        for key in each.spool.rows:
            holders.setdefault((each.info.instrument, *key), []).append(index)
    return [Plan(*key, tuple(indices)) for key, indices in sorted(holders.items())]


def fit_plans(
    plans: Sequence[Plan], selection: Selection, drift: np.ndarray, workers: Workers, lsf_files: Mapping[str, LsfFile]
) -> Iterator[OrderResult]:
    """Each order's result as it is finished. `drift` is the m/s to take out of each exposure."""
    lsfs = {name: lsf_files[name].lsf if name in lsf_files else _lsf(name, selection) for name in selection.configs}
    enough = [plan for plan in plans if len(plan.exposures) >= FEWEST_EPOCHS]
    for plan in plans:
        if plan not in enough:
            yield _result(plan, f"only {len(plan.exposures)} exposure(s) hold it, and a fit needs {FEWEST_EPOCHS}")
    tasks = (
        (plan, (assemble(plan, selection.kept, drift), lsfs[plan.instrument], selection.configs[plan.instrument]))
        for plan in enough
    )
    for plan, outcome in workers.map(prepare_and_fit, tasks):
        yield _result(plan, outcome)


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


def prepare_and_fit(series: OrderSeries, lsf: LineSpread, config: Config) -> OrderFit | str:
    """A worker's task: the fit, or why there is none. It touches no file, so it can run on another machine."""
    from ssof_core.fit.order import OrderInput, fit_orders  # brings in JAX, which only a process that fits needs

    try:
        with threadpool_limits(1):
            for name in config.prepare.steps:
                series = _apply_step(name, series, config)
            return fit_orders([OrderInput(series, lsf, config)])[0]
    except Exception as error:
        return reason_for(error)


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


def _lsf(instrument: str, selection: Selection) -> LineSpread:
    config = selection.configs[instrument]
    if config.model.lsf is not None:
        return registry().create("lsfs", config.model.lsf, config.options)
    group = [each for each in selection.kept if each.info.instrument == instrument]
    middle = group[len(group) // 2]
    nominal = registry().create("instruments", middle.reader, config.options).lsf(middle.info)
    return nominal.replace(**config.options[nominal.name]) if nominal.name in config.options else nominal


def _result(plan: Plan, outcome: OrderFit | str | WorkerDied) -> OrderResult:
    fit, reason = (outcome, "") if isinstance(outcome, OrderFit) else (None, str(outcome))
    return OrderResult(**plan._asdict(), fit=fit, reason=reason)
