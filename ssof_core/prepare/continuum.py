"""Normalisation of each epoch to about 1 at the continuum. The fit's own continuum does the rest."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from numpy.polynomial.legendre import legvander
from pydantic import Field

from ssof_core.data.series import OrderSeries
from ssof_core.plugin.parts import Step
from ssof_core.prepare.robust import continuum_level

CLIP_BELOW, CLIP_ABOVE = 1.0, 3.0  # standard deviations
CLIP_ROUNDS = 12
FIT_PIXELS = 2048
LEAST_CONTINUUM = 0.1  # share of the pixels, in each quarter of the order
CONTINUUM_RIPPLE = 0.01  # how far from smooth a continuum may be, beyond its noise


class Continuum(Step):
    """Divide each epoch by its continuum level. An epoch with no positive level is masked."""

    name: ClassVar[str] = "continuum"
    method: Literal["percentile", "polynomial"] = "percentile"
    """The method "polynomial" also divides by an asymmetrically clipped polynomial, if there is a clean continuum."""
    percentile: Annotated[float, Field(gt=0, le=100)] = 95.0
    """The percentile of each epoch's flux that is scaled to 1."""
    degree: Annotated[int, Field(ge=0, le=10)] = 2
    """Degree of the polynomial."""

    def apply(self, series: OrderSeries) -> OrderSeries:
        series = series.divided_by(continuum_level(series.flux, series.good, self.percentile / 100)[:, None])
        if self.method == "percentile":
            return series
        good = series.good
        basis = legvander(np.linspace(-1, 1, good.shape[1]), self.degree)
        continua = np.ones(good.shape)
        reliable = []
        for epoch in np.flatnonzero(good.sum(axis=1) > 10 * (self.degree + 1)):
            pixels = np.flatnonzero(good[epoch])
            pixels = pixels[:: max(1, len(pixels) // FIT_PIXELS)]
            coefficients, clean = _clipped_fit(
                basis[pixels], series.flux[epoch, pixels], series.variance[epoch, pixels]
            )
            continua[epoch] = basis @ coefficients
            reliable.append(clean)
        return series.divided_by(continua) if 2 * sum(reliable) > len(reliable) else series


def _clipped_fit(basis: np.ndarray, flux: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, bool]:
    """The polynomial's coefficients, and whether all along the order enough pixels lie on it."""
    noise = np.sqrt(variance + CONTINUUM_RIPPLE**2)
    kept = np.ones(len(flux), dtype=bool)
    for _ in range(CLIP_ROUNDS):
        weighted = basis.T * (kept / noise**2)
        coefficients = np.linalg.lstsq(weighted @ basis, weighted @ flux)[0]
        residual = (flux - basis @ coefficients) / noise
        scatter = max(1.0, float(np.sqrt(np.sum(residual**2 * kept) / max(1, kept.sum()))))
        kept = (residual > -CLIP_BELOW * scatter) & (residual < CLIP_ABOVE * scatter)
    on_it = np.abs(residual) < 1
    return coefficients, all(quarter.mean() > LEAST_CONTINUUM for quarter in np.array_split(on_it, 4))
