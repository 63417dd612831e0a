"""Combines the fitted orders and gathers all that a run found."""

import platform
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ssof_core.analysis.columns import with_indicators
from ssof_core.analysis.combine.instruments import Combination, combine
from ssof_core.config.layers import override
from ssof_core.config.model import Config
from ssof_core.data.errors import InputError, reason_for
from ssof_core.data.exposure import ExposureInfo
from ssof_core.plugin.registry import package_versions
from ssof_core.read.files import PathLike
from ssof_core.report.page import try_report
from ssof_core.results.orders import OrderResult
from ssof_core.results.record import Offset, Rejection
from ssof_core.results.run import Run
from ssof_core.select.selection import Selection
from ssof_core.store.folder import claim

UNMEASURED = (
    "no order gave it a velocity: its spectrum does not match the other exposures' "
    "(another star under this name, or a faulty frame), or it has no usable pixels"
)


def gather(
    selection: Selection,
    orders: list[OrderResult],
    config: Config,
    checksums: dict[str, str],
    warnings: Sequence[str],
    combiner: Callable[..., Combination] | None = None,
) -> Run:
    """`combiner` takes the place of `combine`."""
    exposures = [each.info for each in selection.kept]
    orders = sorted(orders, key=lambda order: (order.instrument, order.order, order.slice))
    warnings = [*warnings, *selection.warnings, *_order_warnings(orders)]
    rv = rv_err = np.full(len(exposures), np.nan)
    offsets: Sequence[Offset] = ()
    if any(order.fit for order in orders):
        try:
            combination = (combiner or combine)(exposures, orders, config.combine)
            rv, rv_err, orders = combination.rv, combination.rv_err, list(combination.orders)
            offsets = combination.offsets
            warnings += combination.warnings
        except Exception as error:  # the fits may have taken hours, and are worth storing
            reason = f"the orders could not be combined ({reason_for(error)})"
            orders = [order.replace(reason=reason) if order.fit else order for order in orders]
            warnings.append(reason)
    run = Run(
        exposures=exposures,
        rv=rv,
        rv_err=rv_err,
        orders=orders,
        offsets=list(offsets),
        rejected=_with_unmeasured(selection.rejected, exposures, rv),
        warnings=list(dict.fromkeys(warnings)),
        config=config,
        instrument_configs={name: own for name, own in selection.configs.items() if own != config},
        checksums=checksums,
        versions=package_versions() | {"python": platform.python_version()},
    )
    return with_indicators(run)


def recombine(run: Run, *, out: PathLike | None = None, overwrite: bool = False, **settings: Any) -> Run:
    """A run's orders combined anew, with no fitting. `settings` are keys of the config's `[combine]` table."""
    if out is None:
        return _recombined(run, settings)
    with claim(Path(out).expanduser(), overwrite) as folder:
        folder.refuse_existing()
        result = _recombined(run, settings)
        folder.save(result)
        try_report(result, folder.path)
    return result


def _recombined(run: Run, settings: dict[str, Any]) -> Run:
    if run.measured_against is not None:
        advice = "combine that run anew, and measure again"
        raise InputError(f"these velocities take their orders and zero point from {run.measured_against}; {advice}")
    config = override(run.config, {"combine": settings})
    found = combine(run.exposures, run.orders, config.combine)
    if not any(order.used for order in found.orders):
        raise InputError(f"no order of this run has a sound {config.combine.reduction} model")
    combined = run.replace(
        rv=found.rv,
        rv_err=found.rv_err,
        orders=found.orders,
        offsets=found.offsets,
        rejected=_with_unmeasured(run.rejected, run.exposures, found.rv),
        warnings=list(dict.fromkeys(run.warnings + found.warnings)),
        config=config,
    )
    return with_indicators(combined)


def _with_unmeasured(
    rejected: Sequence[Rejection], exposures: Sequence[ExposureInfo], rv: np.ndarray
) -> list[Rejection]:
    unmeasured = [
        Rejection(file=exposures[index].file, reason=UNMEASURED, stage="fit")
        for index in np.flatnonzero(np.isnan(rv)).tolist()
    ]
    return sorted([*(each for each in rejected if each.stage != "fit"), *unmeasured], key=lambda each: each.file)


def _order_warnings(orders: Sequence[OrderResult]) -> list[str]:
    """Each distinct warning of the fits once, with the orders that gave it."""
    givers: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for order in orders:
        for warning in order.fit.warnings if order.fit else ():
            givers[order.instrument, warning][str(order.order)] = None
    return [f"{instrument} order {', '.join(numbers)}: {text}" for (instrument, text), numbers in givers.items()]
