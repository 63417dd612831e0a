"""Combines the fitted orders and gathers all that a run found."""

import platform
from collections import defaultdict
from collections.abc import Sequence
from importlib.metadata import version

import numpy as np

from ssof_core.data.config import Config
from ssof_core.data.results import OrderResult, Rejection, Run
from ssof_core.pipeline.reading import reason_for
from ssof_core.pipeline.selection import Selection
from ssof_core.plugin.registry import registry

DEPENDENCIES = ("astropy", "h5py", "jax", "jaxlib", "numpy", "pydantic", "scipy")


def gather(
    selection: Selection, orders: list[OrderResult], config: Config, checksums: dict[str, str], warnings: Sequence[str]
) -> Run:
    from ssof_core.analysis.combine import combine

    exposures = [each.info for each in selection.kept]
    orders = sorted(orders, key=lambda order: (order.instrument, order.order, order.slice))
    warnings = [*warnings, *selection.warnings, *_order_warnings(orders)]
    rv = rv_err = np.full(len(exposures), np.nan)
    if any(order.fit for order in orders):
        try:
            combination = combine(exposures, orders, config.combine)
            rv, rv_err, orders = combination.rv, combination.rv_err, list(combination.orders)
            warnings += combination.warnings
        except Exception as error:  # the fits may have taken hours, and are worth storing
            reason = f"the orders could not be combined ({reason_for(error)})"
            orders = [order.replace(reason=reason) if order.fit else order for order in orders]
            warnings.append(reason)
    unmeasured = [
        Rejection(file=exposures[index].file, reason="no order that is used measured its velocity")
        for index in np.flatnonzero(~np.isfinite(rv))
    ]
    return Run(
        exposures=exposures,
        rv=rv,
        rv_err=rv_err,
        orders=orders,
        rejected=sorted([*selection.rejected, *unmeasured], key=lambda rejection: rejection.file),
        warnings=list(dict.fromkeys(warnings)),
        config=config,
        checksums=checksums,
        versions=registry().versions
        | {"python": platform.python_version()}
        | {name: version(name) for name in DEPENDENCIES},
    )


def _order_warnings(orders: Sequence[OrderResult]) -> list[str]:
    """Each distinct warning of the fits once, with the orders that gave it."""
    givers: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for order in orders:
        for warning in order.fit.warnings if order.fit else ():
            givers[order.instrument, warning][str(order.order)] = None
    return [f"{instrument} order {', '.join(numbers)}: {text}" for (instrument, text), numbers in givers.items()]
