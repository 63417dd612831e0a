"""The tables of a run. Each is a function that yields the header and then the rows."""

from collections.abc import Callable, Iterator, Sequence
from itertools import compress
from typing import Any

import numpy as np

from ssof_core.results.nightly import measured_series, nightly_means
from ssof_core.results.orders import Candidate, OrderResult
from ssof_core.results.record import Offset, RunRecord

Rows = Iterator[Sequence[Any]]


class Date(float):
    """A Julian date, which needs more digits than other numbers."""


def velocity_columns(run: RunRecord) -> dict[str, Sequence[Any]]:
    """The columns of rv.csv, for every exposure of the run."""
    columns: dict[str, Any] = {"bjd": list(map(Date, run.bjd)), "rv": run.rv, "rv_err": run.rv_err}
    columns |= {name: [getattr(exposure, name) for exposure in run.exposures] for name in ("instrument", "file")}
    if run.rv_clean is not None:
        columns |= {"rv_clean": run.rv_clean, "rv_clean_err": run.rv_clean_err}
    for name, column in run.indicators.items():
        columns |= {name: column.value, f"{name}_err": column.error}
    for name in ("airmass", "era", "pipeline_rv", "pipeline_rv_err"):
        columns[name] = [getattr(exposure, name) for exposure in run.exposures]
    for name in sorted({name for exposure in run.exposures for name in exposure.pipeline_indicators}):
        columns.setdefault(f"pipeline_{name}", [exposure.pipeline_indicators.get(name) for exposure in run.exposures])
    return columns


def velocities(run: RunRecord) -> Rows:
    columns = velocity_columns(run)
    yield tuple(columns)
    yield from compress(zip(*columns.values(), strict=True), np.isfinite(run.rv))


def nights(run: RunRecord) -> Rows:
    others = [name for name in measured_series(run) if name != "rv"]
    pairs = (column for name in others for column in (name, f"{name}_err"))
    yield "bjd", "rv", "rv_err", "instrument", "era", "exposures", *pairs, "airmass"
    for night in nightly_means(run):
        means = (number for name in others for number in night.means[name])
        yield Date(night.bjd), *night.means["rv"], night.instrument, night.era, night.exposures, *means, night.airmass


def order_velocities(run: RunRecord) -> Rows:
    yield "bjd", "instrument", "order", "rv", "rv_err", "slice"
    for order in run.orders:
        if (model := order.model) is not None:
            for bjd, rv, rv_err in zip(run.bjd[order.exposures], model.rv, model.rv_err, strict=True):
                if np.isfinite(rv) and np.isfinite(rv_err):
                    yield Date(bjd), order.instrument, order.order, rv - order.zero_point, rv_err, order.slice


def orders(run: RunRecord) -> Rows:
    header = (
        *("instrument", "order", "k_telluric", "k_stellar", "used", "reason", "slice", "key", "reduction"),
        *("wavelength_min", "wavelength_max", "rv_rms", "median_rv_err", "reduced_chi2", "residual_rms", "error_scale"),
    )
    yield header
    for order in run.orders:
        row = dict(order) | _figures(order)
        yield [row.get(column) for column in header]


def _figures(order: OrderResult) -> dict[str, Any]:
    if order.fit is None or (model := order.model) is None:
        return {"reduction": None, "error_scale": None}
    measured = np.isfinite(model.rv) & np.isfinite(model.rv_err)
    return {
        "k_telluric": model.k_telluric,
        "k_stellar": model.k_stellar,
        "wavelength_min": order.fit.wavelength.min(),
        "wavelength_max": order.fit.wavelength.max(),
        "rv_rms": np.std(model.rv[measured]) if measured.any() else None,
        "median_rv_err": np.median(model.rv_err[measured]) if measured.any() else None,
        "reduced_chi2": model.reduced_chi2,
        "residual_rms": model.residual_rms,
    }


def scores(run: RunRecord) -> Rows:
    yield "bjd", "instrument", "order", "kind", "index", "score", "score_err", "slice"
    for order in run.orders:
        if (model := order.model) is None:
            continue
        dates = [Date(bjd) for bjd in run.bjd[order.exposures]]
        for kind, component in (("telluric", model.telluric), ("stellar", model.stellar)):
            if component is None:
                continue
            for (epoch, index), score in np.ndenumerate(component.scores):
                if np.isfinite(score) and np.isfinite(model.rv[epoch]):
                    error = component.score_err[epoch, index]
                    yield dates[epoch], order.instrument, order.order, kind, index, score, error, order.slice


def candidates(run: RunRecord) -> Rows:
    yield "instrument", "order", "slice", *Candidate.model_fields
    for order in run.orders:
        for candidate in order.fit.candidates if order.fit else ():
            yield order.instrument, order.order, order.slice, *dict(candidate).values()


def offsets(run: RunRecord) -> Rows:
    yield tuple(Offset.model_fields)
    for offset in run.offsets:
        yield tuple(dict(offset).values())


def rejected(run: RunRecord) -> Rows:
    yield "file", "reason"
    for rejection in run.rejected:
        yield rejection.file, rejection.reason


TABLES: dict[str, Callable[[RunRecord], Rows]] = {
    "rv.csv": velocities,
    "nightly.csv": nights,
    "order_rv.csv": order_velocities,
    "orders.csv": orders,
    "scores.csv": scores,
    "candidates.csv": candidates,
    "offsets.csv": offsets,
    "rejected.csv": rejected,
}
