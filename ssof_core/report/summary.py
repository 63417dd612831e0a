"""The page's figures in numbers: what reads without a script."""

from collections import defaultdict
from typing import Any

import numpy as np

from ssof_core.data.velocities import night_numbers
from ssof_core.report import columns, term_plots
from ssof_core.results import tables
from ssof_core.results.run import Run


def verdict(run: Run) -> dict[str, Any]:
    measured, groups = np.isfinite(run.rv), np.array(columns.zero_points(run))
    rejected, unused, terms = defaultdict(list), defaultdict(list), defaultdict(list)
    for rejection in run.rejected:
        rejected[rejection.reason].append(rejection.file)
    for row in order_rows(run):
        if not row["used"]:
            unused[row["reason"]].append(row)
        for term in (row["terms"] or "").split():
            terms[term].append(row)
    return {
        "target": next((each.target for each in run.exposures if each.target), "Unnamed target"),
        "kept": int(measured.sum()),
        "used": sum(order.used for order in run.orders),
        "sets": [_data_set(run, name, measured & (groups == name)) for name in sorted(set(groups[measured]))],
        "rejected": dict(rejected),
        "unused": dict(unused),
        "terms": dict(terms),
    }


def order_rows(run: Run) -> list[dict[str, Any]]:
    """The rows of orders.csv, each with a name, the id of its section, the mean error and the terms' constants."""
    header, *cells = tables.orders(run)
    several = len({order.instrument for order in run.orders}) > 1
    sliced = {(order.instrument, order.order) for order in run.orders if order.slice}
    rows = []
    for n, (order, values) in enumerate(zip(run.orders, cells, strict=True)):
        name = f"{order.instrument} {order.order}" if several else str(order.order)
        name += f", slice {order.slice}" if (order.instrument, order.order) in sliced else ""
        errors = order.velocities()[1][np.isfinite(sum(order.velocities()))]
        extra = {"name": name, "id": f"order-{n}", "mean_rv_err": errors.mean() if len(errors) else None}
        rows.append(dict(zip(header, values, strict=True)) | extra | {"constants": term_plots.constants(order)})
    return rows


def _data_set(run: Run, name: str, rows: np.ndarray) -> dict[str, Any]:
    rv, error, bjd = run.rv[rows], run.rv_err[rows], run.bjd[rows]
    chi2 = np.sum(((rv - np.average(rv, weights=error**-2)) / error) ** 2)
    clean = columns.velocities(run).get("rv_clean")
    return {
        "name": name,
        "count": len(rv),
        "nights": len(set(night_numbers(bjd))),
        "first": _date(bjd.min()),
        "last": _date(bjd.max()),
        "rms": rv.std(),
        "error": np.median(error),
        "chi2": chi2 / (len(rv) - 1) if len(rv) > 1 else None,
        "clean_rms": clean.value[rows].std() if clean else None,
    }


def _date(bjd: float) -> str:
    return str(np.datetime64("2000-01-01") + np.timedelta64(int(np.floor(bjd - 2_451_544.5)), "D"))
