"""The star's absolute velocity: roughly, from where its strong lines lie, and then from the cores of those lines."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter
from scipy.special import gammaincc

from ssof_core.analysis.indicators.residuals import once_per_order
from ssof_core.analysis.indicators.series import KM_S, by_instrument, columns
from ssof_core.analysis.significance import FALSE_ALARM, FEWEST_TO_COMPARE, robust_sigma
from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.spectra import air_to_vacuum
from ssof_core.plugin.outputs import Indicator, Measured
from ssof_core.results.orders import OrderResult
from ssof_core.results.record import Column
from ssof_core.results.run import Run

FASTEST = 400.0  # The search reaches this many km/s, which only stars of the halo exceed.
TRIALS = np.arange(-FASTEST, FASTEST + 1)  # The trial velocities are 1 km/s apart, like a template's nodes.
INDEPENDENT_TRIALS = 1000  # About a hundred trials are independent, and chance alignments of lines count tenfold.
SAME_PEAK = 40  # Trials within this many km/s of the best one belong to its peak, and are no rivals.
AGREEMENT = 5_000.0  # Two rough velocities agree if they are within this many m/s, which is about a line's width.
# A broad line keeps this depth over this many km/s, which a blend of metal lines with its gaps does not.
BROAD_WIDTH, BROAD_DEPTH = 51, 0.3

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
# Further lines of Fe I whose cores are clean in cool stars. They only refine a velocity that is roughly known.
IRON_LINES = (
    *(4415.122, 4466.552, 4494.563, 4602.941, 4871.318, 4891.492, 4903.310, 4918.994, 4920.503, 4994.130, 5001.863),
    *(5012.068, 5049.820, 5051.635, 5068.766, 5079.740, 5083.339, 5123.720, 5127.359, 5150.840, 5171.596, 5194.942),
    *(5216.274, 5232.940, 5266.555, 5281.790, 5283.621, 5302.302, 5324.179, 5339.929, 5383.369, 5393.168, 5497.516),
    *(5501.465, 5506.779, 5569.618, 5572.842, 5576.089, 5586.756, 5615.644, 6065.482, 6136.615, 6137.692, 6191.558),
    *(6230.723, 6252.555, 6393.601, 6400.001, 6411.649, 6421.351, 6430.846, 6677.987),
)  # fmt: skip
# The cores of such lines in the Sun keep about this much of its gravitational redshift of 633 m/s, after convection.
# Other dwarfs differ from that by about the error, and giants by a little more.
CORE_REDSHIFT, ZERO_POINT_ERROR = 400.0, 300.0  # m/s


class AbsoluteVelocity(Indicator):
    """The velocities on an absolute scale, in m/s. Their error is mostly that of the zero point, which all share."""

    name: ClassVar[str] = "absolute"

    def combine(self, run: Run, measured: Measured) -> Mapping[str, Column]:
        parts = []
        for orders in by_instrument(measured):
            if not run.has_two_stars and (zero := zero_point(run, [order for order, _ in orders])):
                own = [info.instrument == orders[0][0].instrument for info in run.exposures]
                parts.append(np.where(own, [run.rv + zero[0], np.hypot(run.rv_err, zero[1])], np.nan))
        return {
            name: each.replace(shared_error=np.sqrt(each.error**2 - run.rv_err**2))
            for name, each in columns({"rv_absolute": parts}).items()
        }


def systemic_velocity(run: Run, orders: Sequence[OrderResult]) -> float | None:
    """Give the best value there is of the m/s to add to `run.rv` to make it absolute."""
    return fine[0] if (fine := zero_point(run, orders)) else absolute_velocity(run, orders)


def zero_point(run: Run, orders: Sequence[OrderResult]) -> tuple[float, float] | None:
    """Give the m/s to add to `run.rv` to make it absolute, and their error; or None if the lines do not tell."""
    if (rough := absolute_velocity(run, orders)) is None:
        return None
    lines = _log_vacuum([*(line for line in STRONG_LINES if line not in BROAD_LINES), *IRON_LINES])
    near = np.log1p(rough / SPEED_OF_LIGHT) + np.arange(-AGREEMENT, AGREEMENT + 1, 20) / SPEED_OF_LIGHT
    cores = []
    for template in filter(None, map(_template, orders)):
        if held := [line for line in lines if template.holds(line + near[0]) and template.holds(line + near[-1])]:
            lowest = CubicSpline(template.log_wavelength, template.flux)(np.add.outer(held, near)).argmin(axis=1)
            cores += list(SPEED_OF_LIGHT * np.expm1(near[lowest[(lowest > 0) & (lowest < len(near) - 1)]]))
    if len(cores) < FEWEST_TO_COMPARE:
        return None
    middle = np.median(cores)
    # Blends move the cores, and in a spectrum full of molecular bands that does not average out.
    error = robust_sigma(cores - middle)
    return float(middle - CORE_REDSHIFT), float(np.hypot(error, ZERO_POINT_ERROR))


@dataclass
class _Template:
    """An order's stellar template, smoothed, on nodes 1 km/s apart in the frame where `run.rv` is zero."""

    log_wavelength: np.ndarray
    flux: np.ndarray

    @cached_property
    def surprise(self) -> np.ndarray:
        """Minus the log of the share of the order that is as deep as each node."""
        rank = np.argsort(np.argsort(-_depth(self.flux, self.flux)))
        return -np.log((rank + 3) / (len(rank) + 3))

    def holds(self, line: float) -> bool:
        return bool(self.log_wavelength[0] < line < self.log_wavelength[-1])

    def at_trials(self, values: np.ndarray, line: float) -> np.ndarray:
        return np.interp(line + TRIALS * KM_S, self.log_wavelength, values, left=np.nan, right=np.nan)


def absolute_velocity(run: Run, orders: Sequence[OrderResult]) -> float | None:
    """Find the velocity at which `run.rv` is zero, in m/s and to about 1 km/s, or None if it is not sure.

    The user's is taken first. Next comes the pipeline's, unless the lines contradict it, as they do when its search
    began at a wrong guess.
    """
    if (given := run.config.options.get("lines", {}).get("velocity_kms")) is not None:
        return 1000.0 * given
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


@once_per_order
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
    """Find the velocity at which many strong lines fall on deep places.

    A place counts by its rank in its order, so no single feature can decide, and chance gives a gamma distribution.
    """
    lines, evidence = _log_vacuum(STRONG_LINES), dict[float, list[np.ndarray]]()
    for template in templates:
        for line in filter(template.holds, lines):
            evidence.setdefault(line, []).append(template.at_trials(template.surprise, line))
    if not evidence:
        return None
    each = np.array([weighted / np.where(count, count, np.nan) for weighted, count in map(_sum, evidence.values())])
    total, count = _sum(each)
    significance = -np.log(np.maximum(gammaincc(np.maximum(count, 1), total), 1e-300))
    peak = int(significance.argmax())
    rival = significance[np.abs(TRIALS - TRIALS[peak]) > SAME_PEAK].max()
    if significance[peak] < max(-np.log(FALSE_ALARM / INDEPENDENT_TRIALS), 2 * rival):
        return None
    return _middle(significance, peak)


def _sum(rows: Sequence[np.ndarray] | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.nansum(rows, axis=0), np.isfinite(rows).sum(axis=0)


def _from_broad_lines(templates: Sequence[_Template]) -> float | None:
    """Find the velocity from Hα or the Ca II triplet, which are so broad that one line is enough if none differs."""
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
    """Give the centroid in m/s of a peak's top third, or None if that is cut off."""
    above = curve - 2 / 3 * curve[peak]
    outside = np.flatnonzero(~(above > 0))
    before, after = outside[outside < peak], outside[outside > peak]
    if not len(before) or not len(after) or np.isnan(curve[[before[-1], after[0]]]).any():
        return None
    top = slice(before[-1] + 1, after[0])
    return float(SPEED_OF_LIGHT * np.expm1(np.average(TRIALS[top], weights=above[top]) * KM_S))
