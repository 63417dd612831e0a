"""The star's absolute velocity, to about a km/s. The templates are barycentric, so the fit never needs it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter
from scipy.special import gammaincc

from ssof_core.analysis.indicators.series import KM_S
from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.spectra import air_to_vacuum
from ssof_core.results.orders import OrderResult
from ssof_core.results.run import Run

FASTEST = 400.0  # km/s
TRIALS = np.arange(-FASTEST, FASTEST + 1)  # velocities, a km/s apart like the nodes of a `_Template`
FALSE_ALARM = 1e-7  # at one trial velocity, of which about a hundred are independent
SAME_PEAK = 40  # km/s
AGREEMENT = 5_000.0  # m/s
BROAD_WIDTH, BROAD_DEPTH = 51, 0.3  # km/s, and the depth kept over all of that: a blend of metal lines has gaps

# Ångström in air.
BROAD_LINES = (6562.808, 8498.02, 8542.09, 8662.14)
STRONG_LINES = (
    *(3944.01, 3961.52),  # Al I
    *(4226.73, 6102.72, 6122.22, 6162.17, 6439.08, 6462.57, 6493.78, 6572.78, 6717.68),  # Ca I
    *(7148.15, 7326.15, 10343.82),
    *(4254.35, 4274.81, 5204.51, 5206.04, 5208.42),  # Cr I
    *(3920.26, 3922.91, 3927.92, 3930.30, 4045.81, 4063.59, 4071.74, 4271.76, 4325.76, 4383.55, 4404.75),  # Fe I
    *(5269.54, 5328.04, 5371.49, 5397.13, 5405.77, 5429.70, 5434.52, 5446.92, 6494.98, 6546.24, 6592.91),
    *(8327.06, 8387.77, 8468.41, 8514.07, 8674.75, 8688.63, 8824.22, 11882.85, 11973.05),
    *(7698.96, 11690.22, 11772.84, 12432.27, 12522.14),  # K I
    *(5167.32, 5172.68, 5183.60, 5528.40, 8806.76, 11828.17),  # Mg I
    *(5682.63, 5688.20, 5889.95, 5895.92, 8183.26, 8194.82),  # Na I
    *(8412.36, 8426.51, 8434.96, 8435.65, 8675.37, 8682.98, 10396.80, 10496.11, 10584.63),  # Ti I
    *BROAD_LINES,
)  # fmt: skip


class _Template(NamedTuple):
    log_wavelength: np.ndarray
    flux: np.ndarray

    def holds(self, line: float) -> bool:
        return bool(self.log_wavelength[0] < line < self.log_wavelength[-1])

    def at_trials(self, values: np.ndarray, line: float) -> np.ndarray:
        return np.interp(line + TRIALS * KM_S, self.log_wavelength, values, left=np.nan, right=np.nan)


def absolute_velocity(run: Run, orders: Sequence[OrderResult]) -> float | None:
    """m/s at which `run.rv` is zero, or None if it is not sure.

    The pipeline's is taken unless the lines contradict it, as they do when its search began at a wrong guess.
    """
    templates = [template for order in orders if (template := _template(order))]
    seen = _from_pattern(templates)
    if seen is None:
        seen = _from_broad_lines(templates)
    pipeline = _from_headers(run, {order.instrument for order in orders})
    return pipeline if pipeline is not None and (seen is None or abs(pipeline - seen) < AGREEMENT) else seen


def _from_headers(run: Run, instruments: set[str]) -> float | None:
    offsets = [
        exposure.pipeline_rv - rv
        for exposure, rv in zip(run.exposures, run.rv, strict=True)
        if exposure.instrument in instruments and exposure.pipeline_rv is not None and np.isfinite(rv)
    ]
    if not offsets:
        return None
    middle = float(np.median(offsets))
    steady = np.median(np.abs(np.array(offsets) - middle)) < AGREEMENT / 5
    return middle if steady and abs(middle) <= 1000 * FASTEST else None


def _template(order: OrderResult) -> _Template | None:
    if order.fit is None or order.model is None or not order.fit.snr.any():
        return None
    star, seen = order.model.stellar, np.log(order.fit.wavelength[order.fit.snr > 0])
    grid = np.arange(seen.min() + SAME_PEAK * KM_S, seen.max() - SAME_PEAK * KM_S, KM_S)
    if len(grid) < FASTEST:
        return None
    flux = gaussian_filter1d(star.template, 3 * KM_S / star.log_step)
    return _Template(grid, np.interp(grid - order.zero_point / SPEED_OF_LIGHT, np.log(star.wavelength), flux))


def _log_vacuum(air: Sequence[float]) -> np.ndarray:
    return np.log(air_to_vacuum(np.array(air)))


def _depth(flux: np.ndarray, surroundings: np.ndarray) -> np.ndarray:
    return 1 - flux / np.maximum(median_filter(surroundings, 501, mode="reflect"), 1e-6)


def _from_pattern(templates: Sequence[_Template]) -> float | None:
    """The velocity at which many strong lines fall on deep places.

    A place counts by its rank in its order, so no single feature can decide, and chance gives a gamma distribution.
    """
    lines, evidence = _log_vacuum(STRONG_LINES), dict[float, list[np.ndarray]]()
    for template in templates:
        if held := [line for line in lines if template.holds(line)]:
            rank = np.argsort(np.argsort(-_depth(template.flux, template.flux)))
            surprise = -np.log((rank + 3) / (len(rank) + 3))
            for line in held:
                evidence.setdefault(line, []).append(template.at_trials(surprise, line))
    if not evidence:
        return None
    each = np.array([weighted / np.where(count, count, np.nan) for weighted, count in map(_sum, evidence.values())])
    total, count = _sum(each)
    significance = -np.log(np.maximum(gammaincc(np.maximum(count, 1), total), 1e-300))
    peak = int(significance.argmax())
    rival = significance[np.abs(TRIALS - TRIALS[peak]) > SAME_PEAK].max()
    if significance[peak] < max(-np.log(FALSE_ALARM), 2 * rival):
        return None
    return _middle(significance, peak)


def _sum(rows: Sequence[np.ndarray] | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.nansum(rows, axis=0), np.isfinite(rows).sum(axis=0)


def _from_broad_lines(templates: Sequence[_Template]) -> float | None:
    """Hα and the triplet are far broader than all around them, so one is enough if it stands alone and none differs."""
    found = []
    for template in templates:
        for line in filter(template.holds, _log_vacuum(BROAD_LINES)):
            broad = _depth(maximum_filter1d(template.flux, BROAD_WIDTH), template.flux)
            depth = template.at_trials(broad, line)
            peak = int(np.nanargmax(depth))
            rival = np.nanmax(depth[np.abs(TRIALS - TRIALS[peak]) > 2 * SAME_PEAK])
            if depth[peak] > max(BROAD_DEPTH, 2 * rival) and (middle := _middle(depth, peak)) is not None:
                found.append(middle)
    return float(np.mean(found)) if found and np.ptp(found) < AGREEMENT else None


def _middle(curve: np.ndarray, peak: int) -> float | None:
    """m/s: the centroid of a peak's top third, or None if that is cut off."""
    above = curve - 2 / 3 * curve[peak]
    outside = np.flatnonzero(~(above > 0))
    before, after = outside[outside < peak], outside[outside > peak]
    if not len(before) or not len(after) or np.isnan(curve[[before[-1], after[0]]]).any():
        return None
    top = slice(before[-1] + 1, after[0])
    return float(SPEED_OF_LIGHT * np.expm1(np.average(TRIALS[top], weights=above[top]) * KM_S))
