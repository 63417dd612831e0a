"""Each line's own velocity, depth and width in every exposure, by one linear projection of the residuals."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from ssof_core.analysis.indicators.residuals import StarResiduals, group_sums, star_residuals
from ssof_core.analysis.indicators.series import averaged, weighted_slope
from ssof_core.analysis.lines.find import find_lines
from ssof_core.data.base import SPEED_OF_LIGHT, rounded
from ssof_core.data.evidence import ROUNDING
from ssof_core.plugin.outputs import Indicator, Measured
from ssof_core.results.orders import FittedOrder
from ssof_core.results.record import Column
from ssof_core.results.run import Run

DEEP = 0.5  # Lines deeper than this form high in the photosphere, where convection hardly shifts them.
DEPTH_RANGE = 0.5  # `convection` compares lines whose depths differ by this much, such as 0.25 and 0.75.
FEWEST_PIXELS = 4  # A line's three numbers need more pixels than that.
BITS = 8  # The series are stored to this many significant bits, which rounds them by far less than their noise.


class SingleLines(Indicator):
    """Measures every line for `ssof lines`, and gives `convection`, the shallow lines' velocity less the deep ones'.

    A planet moves all lines alike, so that difference cannot hold one. It follows the convective blueshift.
    """

    name: ClassVar[str] = "single-lines"

    def measure(self, order: FittedOrder) -> Mapping[str, np.ndarray]:
        """Measure each line, and the order's `convection` with its error, (epoch, 2).

        The other arrays have a first axis of 1, and so are kept only for the exposures that the model was learnt from.
        `lines` holds their centres (ln λ), depths, widths (m/s) and continua. `series`, (1, 6, epoch, line), holds
        the changes of velocity (m/s), depth and width (as shares), and then the errors of those three.
        """
        if "lines" in order.learnt:
            lines = order.learnt["lines"][0]
        elif not order.learnt and len((found := find_lines(order)).centre):
            lines = np.array([found.centre, found.depth, found.width, found.level])
        else:
            return {}
        change, error = _changes(star_residuals(order), lines)
        series = np.clip([*rounded(change, BITS), *rounded(error, BITS // 2)], -6e4, 6e4).astype(np.float16)
        kept = {"lines": lines, "bjd": order.series.bjd, "series": series}
        slope, slope_err, _ = weighted_slope(np.c_[lines[1]], change[0].T, error[0].T)
        return {name: each[None] for name, each in kept.items()} | {
            "convection": DEPTH_RANGE * np.c_[-slope, slope_err]
        }

    def combine(self, run: Run, measured: Measured) -> Mapping[str, Column]:
        pairs = [(order, found["convection"].T) for order, found in measured if found]
        series = [(order, {"value": value, "error": error}) for order, (value, error) in pairs]
        return {} if run.has_two_stars else averaged(run, series, "convection")


def _changes(star: StarResiduals, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit the changes of each line's velocity, depth and width, and their errors. Each is (3, epoch, line).

    A line has the pixels that lie within its full width and nearer to it than to another.
    """
    (centre, _, width, level), grid = lines, star.log_wavelength
    line = np.searchsorted((centre[1:] + centre[:-1]) / 2, grid)
    offset = SPEED_OF_LIGHT * (grid - centre[line])
    inside = np.flatnonzero(np.abs(offset) < width[line])
    line, slope, weight = line[inside], -star.template(grid[inside], 1) / SPEED_OF_LIGHT, star.weight[:, inside]
    shapes = np.array([slope, star.template(grid[inside]) - level[line], offset[inside] * slope])

    def sums(values: np.ndarray, factors: np.ndarray) -> np.ndarray:
        return group_sums(values, factors, line, len(centre)).astype(float)

    vv, vd, vw, dd, dw, ww = sums(weight, np.prod(shapes[np.array(np.triu_indices(3))], axis=0))
    [count], projection = sums(np.sign(weight), shapes[:1] ** 0), sums(weight * star.departure[:, inside], shapes)
    # Cramer's rule inverts so many small matrices ten times faster than LAPACK does.
    rows = np.array([[vv, vd, vw], [vd, dd, dw], [vw, dw, ww]])
    adjugate = np.array([np.cross(rows[n - 2], rows[n - 1], axis=0) for n in range(3)])
    determinant = np.sum(rows[0] * adjugate[0], axis=0)
    is_solved = (count >= FEWEST_PIXELS) & (determinant > ROUNDING * vv * dd * ww)
    covariance = adjugate / np.where(is_solved, determinant, np.nan)
    return np.einsum("ijnl,jnl->inl", covariance, projection), np.sqrt(np.einsum("iinl->inl", covariance))
