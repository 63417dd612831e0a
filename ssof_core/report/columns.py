"""A run's time series, as the figures and the tables take them."""

import numpy as np

from ssof_core.data.velocities import Measurements, VelocityTable
from ssof_core.report.spec import Trace, grouped_points, time_axis
from ssof_core.results import tables
from ssof_core.results.run import Run

UNITS = {name: unit.replace(" / ", "/") for name, unit in tables.UNITS.items()}
UNITS |= {"crx": "m/s per neper", "dlw": "1000 m²/s²"}


def unit(run: Run, name: str) -> str:
    """Give the unit of an indicator or a term's column, or "" if it has none."""
    return run.terms[name].unit.replace(" / ", "/") if name in run.terms else UNITS.get(name, "")


def zero_points(run: Run) -> list[str]:
    """Name the instrument and era of each exposure."""
    return [f"{each.instrument} {each.era}".strip() for each in run.exposures]


def zero_points_of(table: VelocityTable) -> list[str]:
    """Name the instrument and era of each row."""
    pairs, group = table.zero_points
    return [" ".join(pairs[n]).strip() for n in group]


def against_time(run: Run, value: np.ndarray, error: np.ndarray | None) -> list[Trace]:
    """Make the points of a series, with a colour for each instrument and era."""
    return grouped_points(zero_points(run), time_axis(run.bjd)[0], value, error, np.arange(len(value)))


def order_centres(run: Run) -> np.ndarray:
    """Give the middle of each order in Ångström, or NaN if it has no fit."""
    return np.array([np.nanmean(each.fit.wavelength) if each.fit else np.nan for each in run.orders])


def velocities(run: Run) -> dict[str, Measurements]:
    """Give `rv`, with `rv_clean` if any activity was removed and `rv_nzp` if the run is part of a survey."""
    names = ("rv", "rv_clean", "rv_nzp") if run.activity_terms else ("rv", "rv_nzp")
    return {name: each for name, each in tables.measured_series(run).items() if name in names}


def pipeline_velocities(run: Run) -> Measurements:
    """Give the velocities of the instrument's pipeline, with each zero point moved to ours by the median difference."""
    value = _numbers(run, [each.pipeline_rv for each in run.exposures])
    groups = np.array(zero_points(run))
    for group in set(groups[np.isfinite(value)]):
        value[groups == group] -= np.nanmedian((value - run.rv)[groups == group])
    return Measurements(value=value, error=_numbers(run, [each.pipeline_rv_err for each in run.exposures]))


def indicators(run: Run) -> dict[str, Measurements]:
    """Give SSOF's indicators and then the pipeline's, by their names in rv.csv, but none that has no values."""
    table, found = tables.velocity_columns(run), {}
    theirs = sorted({f"pipeline_{name}" for each in run.exposures for name in each.pipeline_indicators})
    for name in [*sorted(run.indicators.keys() - {"rv_absolute"}), *theirs]:  # That one is only `rv` plus a constant.
        value, error = (_numbers(run, table.get(key, np.nan)) for key in (name, f"{name}_err"))
        if np.isfinite(value).any() and not name.endswith("_err"):
            found[name] = Measurements(value=value, error=error if np.any(error > 0) else None)
    return found


def velocity_table(run: Run) -> VelocityTable | None:
    """Tabulate the exposures that have a velocity, if any do. `rv_clean` and `rv_nzp` are among its indicators."""
    series = velocities(run) | indicators(run)
    rows = series.pop("rv").known
    if not rows.any():
        return None
    own = {name: each.at(rows) for name, each in series.items()}
    groups = np.array(zero_points(run))[rows].tolist()
    return VelocityTable(bjd=run.bjd[rows], rv=run.rv[rows], rv_err=run.rv_err[rows], instrument=groups, indicators=own)


def scatter(values: np.ndarray, groups: list[str]) -> float:
    """Give the rms of the values about the mean of their own group."""
    return float(np.nanstd(tables.about_means(values, groups))) if np.isfinite(values).any() else np.nan


def _numbers(run: Run, values: object) -> np.ndarray:
    """Make an array that has NaN in place of None, and at the exposures that have no velocity."""
    return np.where(np.isfinite(run.rv), np.array(values, dtype=float), np.nan)
