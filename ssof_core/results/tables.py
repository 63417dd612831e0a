"""The tables of a run. Each is a function that yields the header and then the rows; `as_table` adds the units."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ssof_core.data.base import Frozen, grouped
from ssof_core.data.velocities import SHARED_SUFFIX, Measurements, nights_of_groups
from ssof_core.results.orders import Candidate, OrderResult
from ssof_core.results.record import Column, Offset, Rejection, RunRecord

if TYPE_CHECKING:
    from astropy.table import Column as TableColumn, Table


SPEEDS = (
    *("rv", "rv_clean", "nzp", "rv_nzp", "rv_rms", "median_rv", "intra_night_rms", "offset", "tie"),
    *("fwhm", "bis", "convection", "rv_absolute", "berv", "crx", "pipeline_rv", "pipeline_fwhm", "pipeline_bis"),
)
UNITS = dict.fromkeys(SPEEDS, "m / s") | {
    "bjd": "d",
    "dlw": "1000 m2 / s2",
    "dtemp": "K",
    "wavelength_min": "Angstrom",
    "wavelength_max": "Angstrom",
    "pipeline_contrast": "%",
}
DESCRIPTIONS = {
    "bjd": "BJD_TDB",
    "rv": "Relative velocity",
    "rv_clean": "Relative velocity less the part that follows activity",
    "crx": "Chromatic index, per neper of wavelength",
    "dlw": "Differential line width",
    "dtemp": "Differential temperature, on the scale of a reference star",
}
TEXT_COLUMNS = (
    "instrument",
    "reference",
    "era",
    "file",
    "reason",
    "reduction",
    "terms",
    "kind",
    "check",
    "status",
    "finding",
    "files",
    "orders",
)


Rows = Iterator[Sequence[Any]]


class Date(float):
    """A Julian date, which needs more digits than other numbers."""


def velocity_columns(run: RunRecord) -> dict[str, Any]:
    """Give the columns of rv.csv, for every exposure of the run."""

    def of_exposures(*names: str) -> dict[str, list[Any]]:
        return {name: [getattr(exposure, name) for exposure in run.exposures] for name in names}

    series = measured_series(run)
    columns: dict[str, Any] = {"bjd": list(map(Date, run.bjd)), "rv": run.rv, "rv_err": run.rv_err}
    columns |= of_exposures("instrument", "file") | _with_errors(series)
    columns |= of_exposures("airmass", "era", "pipeline_rv", "pipeline_rv_err")
    for name in sorted({name for exposure in run.exposures for name in exposure.pipeline_indicators}):
        columns.setdefault(f"pipeline_{name}", [exposure.pipeline_indicators.get(name) for exposure in run.exposures])
    shared = {name + SHARED_SUFFIX: each.shared_error for name, each in series.items() if each.shared_error is not None}
    return columns | of_exposures("snr", "berv") | shared


def velocities(run: RunRecord) -> Rows:
    columns = velocity_columns(run)
    yield tuple(columns)
    yield from compress(zip(*columns.values(), strict=True), np.isfinite(run.rv))


def nights(run: RunRecord) -> Rows:
    """Yield each night's means in order of time. A series weighs by its own errors, and the time by those of rv."""
    series, groups = measured_series(run), by_zero_point(run)
    names = ["bjd", "rv", "rv_err", "instrument", "era", "exposures", *list(_with_errors(series))[2:], "airmass"]
    yield tuple(names)
    if not groups:
        return
    rows, group = np.concatenate(list(groups.values())), np.repeat(range(len(groups)), list(map(len, groups.values())))
    night = nights_of_groups(run.bjd[rows], group)
    first = [run.exposures[n] for n in rows[np.unique(night, return_index=True)[1]]]
    airmass = np.array([exposure.airmass for exposure in run.exposures], dtype=float)
    series |= {"bjd": Column(value=run.bjd, error=run.rv_err), "airmass": Column(value=airmass, error=run.rv_err)}
    columns = _with_errors({name: _means(each.at(rows), night) for name, each in series.items()})
    columns |= {name: [getattr(exposure, name) for exposure in first] for name in ("instrument", "era")}
    columns |= {"bjd": list(map(Date, columns["bjd"])), "exposures": np.bincount(night).tolist()}
    yield from sorted(zip(*(columns[name] for name in names), strict=True), key=lambda row: row[0])


def _means(series: Measurements, night: np.ndarray) -> Measurements:
    """Take each night's weighted mean. A night on which no value has a usable error gets a plain mean and no error."""
    weighted, plain = series.means(night, to_scatter=True), Measurements(value=series.value).means(night)
    return weighted.replace(value=np.where(np.isnan(weighted.value), plain.value, weighted.value))


def _with_errors(series: Mapping[str, Measurements]) -> dict[str, Any]:
    return {key: own for name, each in series.items() for key, own in ((name, each.value), (f"{name}_err", each.error))}


def order_velocities(run: RunRecord) -> Rows:
    yield "bjd", "instrument", "order", "rv", "rv_err", "slice"
    for order in run.orders:
        for bjd, rv, rv_err in zip(run.bjd[order.exposures], *order.velocities(), strict=True):
            if np.isfinite(rv) and np.isfinite(rv_err):
                yield Date(bjd), order.instrument, order.order, rv - order.zero_point, rv_err, order.slice


def orders(run: RunRecord) -> Rows:
    header = (
        *("instrument", "order", "k_telluric", "k_stellar", "used", "reason", "slice", "key", "reduction"),
        *("wavelength_min", "wavelength_max", "rv_rms", "median_rv_err", "reduced_chi2", "residual_rms", "error_scale"),
        "terms",
    )
    yield header
    for order in run.orders:
        row = dict(order) | order_figures(order)
        yield [row.get(column) for column in header]


def order_figures(order: OrderResult) -> dict[str, Any]:
    if order.fit is None or (model := order.model) is None:
        return {"reduction": None, "error_scale": None}
    rv, rv_err = order.velocities()
    measured = np.isfinite(rv) & np.isfinite(rv_err)
    return {
        "k_telluric": model.k_telluric,
        "k_stellar": model.k_stellar,
        "wavelength_min": order.fit.wavelength.min(),
        "wavelength_max": order.fit.wavelength.max(),
        "rv_rms": np.std(rv[measured]) if measured.any() else None,
        "median_rv_err": np.median(rv_err[measured]) if measured.any() else None,
        "reduced_chi2": model.reduced_chi2,
        "residual_rms": model.residual_rms,
        "terms": " ".join(sorted({*model.terms, *(order.pooled.patterns if order.pooled else ())})),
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


def rows_of(kind: type[Frozen], records: Iterable[Any], names: Sequence[str] = ()) -> Rows:
    """Tabulate some `records` of one `kind`, with all of its fields or with those that have these `names`."""
    yield (names := tuple(names or kind.model_fields))
    for record in map(dict, records):
        yield [Date(record[name]) if name == "bjd" else record[name] for name in names]


def checks(run: RunRecord) -> Rows:
    yield "check", "status", "finding", "files", "orders"
    for each in run.checks:
        orders = (":".join(map(str, key)) for key in each.orders)
        yield each.check, each.status, each.finding, ";".join(each.files), ";".join(orders)


def skipped(run: RunRecord) -> Rows:
    yield "check", "reason"
    for each in run.skipped:
        yield each.check, each.finding


TABLES: dict[str, Callable[[RunRecord], Rows]] = {
    "rv.csv": velocities,
    "nightly.csv": nights,
    "order_rv.csv": order_velocities,
    "orders.csv": orders,
    "scores.csv": scores,
    "candidates.csv": candidates,
    "offsets.csv": lambda run: rows_of(Offset, run.offsets),
    "rejected.csv": lambda run: rows_of(Rejection, run.rejected, ("file", "reason")),
    "checks.csv": checks,
    "skipped.csv": skipped,
}


def measured_series(run: RunRecord) -> dict[str, Column]:
    """Give `rv`, then `rv_clean`, `nzp` and `rv_nzp` if the run has them, and then its indicators and its terms."""
    series = {"rv": Column(value=run.rv, error=run.rv_err)}
    if run.rv_clean is not None and run.rv_clean_err is not None:
        series["rv_clean"] = Column(value=run.rv_clean, error=run.rv_clean_err)
    if run.nzp is not None:  # A night's exposures share its zero point, and so the whole error of that.
        in_rv = run.nzp.value + run.drift_repairs(run.nzp_unrepaired).value
        series["nzp"] = run.nzp.replace(value=in_rv, shared_error=run.nzp.error)
        series["rv_nzp"] = series["nzp"].replace(value=run.rv_nzp, error=run.rv_nzp_err)
    return {**series, **run.indicators, **run.terms}


def by_zero_point(run: RunRecord) -> dict[tuple[str, str], list[int]]:
    """Group the indices of the exposures that have a velocity by instrument and era."""
    known = np.flatnonzero(np.isfinite(run.rv)).tolist()
    return grouped(known, lambda n: (run.exposures[n].instrument, run.exposures[n].era))


def about_means(values: np.ndarray, groups: ArrayLike) -> np.ndarray:
    """Subtract from each value the mean of those that have the same label in `groups`, passing over NaN."""
    group, known = np.unique(groups, return_inverse=True)[1], np.isfinite(values)
    return values - (np.bincount(group, np.where(known, values, 0)) / np.bincount(group, known).clip(1))[group]


def as_table(lines: Rows, units: Mapping[str, str | None]) -> Table:
    """Make an astropy table from a header and rows. An error has the unit of its value."""
    from astropy.table import Table  # It is slow to import, and every worker loads this module.

    header, *rows = lines
    unit = {key: units.get(key.removesuffix(SHARED_SUFFIX).removesuffix("_err")) for key in header}
    return Table([_column(key, [row[n] for row in rows], unit[key]) for n, key in enumerate(header)])


def _column(name: str, values: Sequence[Any], unit: str | None) -> TableColumn:
    from astropy.table import Column as TableColumn, MaskedColumn

    missing = [value is None or (isinstance(value, float | np.floating) and not np.isfinite(value)) for value in values]
    known = np.array([value for value, lacks in zip(values, missing, strict=True) if not lacks])
    if not len(known) and name in TEXT_COLUMNS:
        known = known.astype("U1")
    data = np.full(len(values), np.nan) if known.dtype.kind == "f" else np.zeros(len(values), known.dtype)
    data[np.logical_not(missing)] = known
    column = TableColumn(data, name, unit=unit, description=DESCRIPTIONS.get(name))
    return MaskedColumn(column, mask=missing) if any(missing) else column
