"""Removal of the blaze, and normalisation of each epoch to about 1 (paper, §4.1). The fit's continuum does the rest."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from numpy.polynomial.legendre import legval, legvander
from pydantic import Field

from ssof_core.data.series import OrderSeries
from ssof_core.plugin.parts import Step
from ssof_core.prepare.masks import ByMethod
from ssof_core.prepare.robust import bin_quantile, continuum_level, fit_upper_quantile, median_over_epochs

# An estimated blaze passes through the tops of so many parts of the order. With fewer than four parts that hold data
# for each coefficient, its degree is lowered.
BINS, BINS_PER_COEFFICIENT = 48, 4


class Normalise(ByMethod):
    """Divide each epoch by its continuum level. An epoch with no positive level is masked."""

    name: ClassVar[str] = "continuum"
    method: Literal["percentile", "polynomial"] = "percentile"
    """"percentile" only scales each epoch. "polynomial" also flattens it, if it has a clean continuum."""
    percentile: Annotated[float, Field(gt=0, le=100)] = 95.0
    """The percentile of each epoch's flux that is scaled to 1."""
    degree: Annotated[int, Field(ge=0, le=10)] = 2
    """Degree of the polynomial."""

    def apply(self, series: OrderSeries) -> OrderSeries:
        return series.divided_by(continuum_level(series.flux, series.good, self.percentile / 100)[:, None])


class Blaze(Step):
    """Divide by the blaze. An epoch that has none takes the nearest in time, or else a smooth estimate."""

    name: ClassVar[str] = "blaze"
    degree: Annotated[int, Field(ge=0, le=11)] = 6
    """The degree of the polynomial that stands in for a missing blaze. It also flattens the star's broad features,
    which the fit restores if `model.continuum_degree` is at least this less 1."""

    def apply(self, series: OrderSeries) -> OrderSeries:
        blaze = np.zeros(series.flux.shape) if series.blaze is None else series.blaze.copy()
        is_estimated = False
        if (lacking := ~np.any(blaze > 0, axis=1)).any():
            # A reader gives a blaze of ones where its pipeline has divided the true one out, and that suits no other.
            lenders = np.flatnonzero(~lacking & np.any((blaze > 0) & (blaze != 1), axis=1))
            if len(lenders):
                blaze[lacking] = blaze[lenders[np.abs(series.bjd[lacking, None] - series.bjd[lenders]).argmin(axis=1)]]
            else:
                blaze[lacking] = self._estimate(series if lacking.all() else series.of_epochs(lacking))
                is_estimated = True
        # What was taken for the blaze of a merged spectrum is the star's own, which the S index needs.
        scale = blaze if series.merged else None if is_estimated else np.ones(blaze.shape)
        return series.divided_by(blaze).replace(blaze=None, flux_scale=scale)

    def _estimate(self, series: OrderSeries) -> np.ndarray:
        good = series.good
        level = continuum_level(series.flux, good)[:, None]
        lit = level > 0
        typical = median_over_epochs(series.flux / np.where(lit, level, 1.0), good & lit)
        # Within a bin the blaze's slope passes for lines, so a second round works on the flattened spectrum.
        first = _envelope(typical, self.degree)
        return first * _envelope(typical / first, self.degree)


def _envelope(spectrum: np.ndarray, degree: int) -> np.ndarray:
    """Fit a polynomial in log flux through the tops of the spectrum's bins. Beyond the data it stays level."""
    known = np.isfinite(spectrum)
    middle, tops = bin_quantile(spectrum, known, 0.9, BINS)
    middle, tops = middle[tops > 0], tops[tops > 0]
    if len(tops) == 0:
        return np.ones(len(spectrum))
    first, last = np.flatnonzero(known)[[0, -1]]
    position = np.interp(np.arange(len(spectrum)), [first, last], [-1.0, 1.0])
    basis = legvander(np.interp(middle, [first, last], [-1.0, 1.0]), min(degree, len(tops) // BINS_PER_COEFFICIENT))
    return np.exp(legval(position, fit_upper_quantile(basis, np.log(tops))))
