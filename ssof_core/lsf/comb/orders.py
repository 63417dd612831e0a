"""From a frame to its lines, and from an order's lines to its measured LSF."""

import numpy as np

from ssof_core.data.exposure import CombFrame
from ssof_core.lsf.comb.lines import FEWEST_LINES, Lines, find_lines
from ssof_core.lsf.comb.profile import fit_gaussian, fit_top_hat
from ssof_core.lsf.measured import OrderLsf

POSITIONS = np.linspace(-1, 1, 33)
LEAST_COVER = 0.5  # share of the order that must be lit; with less, a neighbouring order is the better guess
COVER_BINS = 16


def lines_of(frame: CombFrame) -> list[tuple[int, Lines]]:
    """The order and the lines of each row that shows a comb."""
    found = zip(frame.orders.tolist(), map(find_lines, frame.wavelength, frame.flux, frame.variance), strict=True)
    return [(order, lines) for order, lines in found if lines is not None]


def measure_order(lines: Lines, order: int, jd: float) -> OrderLsf | None:
    """The order's LSF, or None if the lines cover too little of it or cannot be fitted."""
    if np.mean(np.histogram(lines.position, COVER_BINS, (-1, 1))[0] > 0) < LEAST_COVER:
        return None
    shape = fit_top_hat(lines)
    if not shape.converged or shape.kept.sum() < FEWEST_LINES:
        return None
    sigma, half_width = shape.widths(POSITIONS)
    return OrderLsf(
        order=order,
        jd=jd,
        sigma=tuple(sigma.round(3)),
        half_width=tuple(half_width.round(3)),
        span=shape.span,
        lines=int(shape.kept.sum()),
        reduced_chi2=shape.reduced_chi2(lines),
        gaussian_reduced_chi2=fit_gaussian(lines, shape.kept).reduced_chi2(lines),
    )
