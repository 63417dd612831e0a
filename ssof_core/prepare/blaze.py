"""Removal of the blaze, whether or not the pipeline supplies it."""

from typing import Annotated, ClassVar

import numpy as np
from numpy.polynomial.legendre import legval, legvander
from pydantic import Field

from ssof_core.data.series import OrderSeries
from ssof_core.plugin.parts import Step
from ssof_core.prepare.robust import block_quantile, continuum_level, median_over_epochs

BLOCKS = 48
BLOCKS_PER_COEFFICIENT = 4
SHARE_BELOW_ENVELOPE = 0.85


class Blaze(Step):
    """Divide by the blaze or, if there is none, by one smooth envelope common to all epochs."""

    name: ClassVar[str] = "blaze"
    degree: Annotated[int, Field(ge=0, le=11)] = 6
    """Degree of the polynomial in the log of an estimated blaze.

    What the polynomial takes from the star changes with the star's shift by a polynomial of one degree less,
    so a fitted continuum of that degree mends it exactly.
    """

    def apply(self, series: OrderSeries) -> OrderSeries:
        blaze = self._estimate(series) if series.blaze is None else series.blaze
        return series.divided_by(blaze).replace(blaze=None)

    def _estimate(self, series: OrderSeries) -> np.ndarray:
        good = series.good
        level = continuum_level(series.flux, good)[:, None]
        lit = level > 0
        typical = median_over_epochs(series.flux / np.where(lit, level, 1.0), good & lit)
        # Within a block the blaze's slope passes for lines, so a second round works on the flattened spectrum.
        first = _envelope(typical, self.degree)
        return first * _envelope(typical / first, self.degree)


def _envelope(spectrum: np.ndarray, degree: int) -> np.ndarray:
    """A log polynomial through the tops of the spectrum's blocks, level beyond the outermost pixels with data."""
    known = np.isfinite(spectrum)
    middle, tops = block_quantile(spectrum, known, 0.9, BLOCKS)
    middle, tops = middle[tops > 0], tops[tops > 0]
    if len(tops) == 0:
        return np.ones(len(spectrum))
    first, last = np.flatnonzero(known)[[0, -1]]
    position = np.interp(np.arange(len(spectrum)), [first, last], [-1.0, 1.0])
    basis = legvander(np.interp(middle, [first, last], [-1.0, 1.0]), min(degree, len(tops) // BLOCKS_PER_COEFFICIENT))
    return np.exp(legval(position, _fit_upper_quantile(basis, np.log(tops))))


def _fit_upper_quantile(basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Quantile regression by reweighting: it bridges absorption bands, yet no emission line can lift it."""
    weight = np.ones(len(values))
    for _ in range(30):
        coefficients = np.linalg.solve((basis.T * weight) @ basis, (basis.T * weight) @ values)
        residual = values - basis @ coefficients
        weight = np.where(residual > 0, SHARE_BELOW_ENVELOPE, 1 - SHARE_BELOW_ENVELOPE) / np.hypot(residual, 0.005)
    return coefficients
