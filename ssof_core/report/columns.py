"""A run's time series, as the figures and the tables take them."""

import numpy as np

from ssof_core.data.velocities import Measurements, VelocityTable
from ssof_core.results.run import Run

UNITS = {
    "crx": "m/s per neper",
    "dlw": "1000 m²/s²",
    "pipeline_fwhm": "m/s",
    "pipeline_bis": "m/s",
    "pipeline_contrast": "%",
}


def zero_points(run: Run) -> list[str]:
    """For each exposure, its instrument and era."""
    return [f"{each.instrument} {each.era}".strip() for each in run.exposures]


def file_names(run: Run) -> list[str]:
    return [each.file for each in run.exposures]


def velocities(run: Run) -> dict[str, Measurements]:
    """`rv`, and `rv_clean` where it differs."""
    found = {"rv": Measurements(value=run.rv, error=run.rv_err)}
    if run.rv_clean is not None and run.activity_terms:
        found["rv_clean"] = Measurements(value=run.rv_clean, error=run.rv_clean_err)
    return found


def pipeline_velocities(run: Run) -> Measurements:
    """Each zero point is moved to ours, by the median difference."""
    value = _numbers(run, [each.pipeline_rv for each in run.exposures])
    groups = np.array(zero_points(run))
    for group in set(groups[np.isfinite(value)]):
        value[groups == group] -= np.nanmedian((value - run.rv)[groups == group])
    return Measurements(value=value, error=_numbers(run, [each.pipeline_rv_err for each in run.exposures]))


def indicators(run: Run) -> dict[str, Measurements]:
    """Ours and then the pipeline's, by their names in rv.csv. Those with no value are left out."""
    pairs = {name: (_numbers(run, each.value), each.error) for name, each in run.indicators.items()}
    for name in sorted({name for each in run.exposures for name in each.pipeline_indicators}):
        if not name.endswith("_err"):
            pairs[f"pipeline_{name}"] = (_of_pipeline(run, name), _of_pipeline(run, f"{name}_err"))
    return {
        name: Measurements(value=value, error=error if np.any(error > 0) else None)
        for name, (value, error) in pairs.items()
        if np.isfinite(value).any()
    }


def velocity_table(run: Run) -> VelocityTable | None:
    """The exposures that have a velocity, if any do. `rv_clean` is among the indicators."""
    series = velocities(run) | indicators(run)
    rows = series.pop("rv").known
    if not rows.any():
        return None
    own = {
        name: Measurements(value=each.value[rows], error=None if each.error is None else each.error[rows])
        for name, each in series.items()
    }
    groups = np.array(zero_points(run))[rows].tolist()
    return VelocityTable(bjd=run.bjd[rows], rv=run.rv[rows], rv_err=run.rv_err[rows], instrument=groups, indicators=own)


def scatter(values: np.ndarray, groups: list[str]) -> float:
    """The rms about each group's own mean."""
    known, names = np.isfinite(values), np.array(groups)
    parts = [values[known & (names == name)] for name in sorted(set(names[known]))]
    return float(np.concatenate([part - part.mean() for part in parts]).std()) if parts else np.nan


def _of_pipeline(run: Run, name: str) -> np.ndarray:
    return _numbers(run, [each.pipeline_indicators.get(name) for each in run.exposures])


def _numbers(run: Run, values: list[float | None] | np.ndarray) -> np.ndarray:
    """NaN for None, and at exposures that have no velocity."""
    return np.where(np.isfinite(run.rv), np.array(values, dtype=float), np.nan)
