"""The paper's preprocessing (§4.1). Each class takes the place of its base where a config gives its `method`."""

from typing import Literal

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.ndimage import uniform_filter1d

from ssof_core.config.model import Method
from ssof_core.data.series import OrderSeries
from ssof_core.prepare.continuum import Normalise
from ssof_core.prepare.masks import EDGE_BINS, Edges, Snap, StellarFrame, Unphysical

CLIP_BELOW, CLIP_ABOVE = 1.0, 3.0  # Pixels so many sigmas below or above the polynomial are lines or cosmic rays.
CLIP_ROUNDS = 12
LEAST_CONTINUUM = 0.1  # A continuum is clean if this share of the pixels lies on it in each quarter of the order.
CONTINUUM_RIPPLE = 0.01  # A continuum may be this far from smooth, beyond its noise.
SNAP_WINSORIZED = 0.005  # This share of the pixels is clipped at the top and at the bottom.


class MeanEdges(Edges):
    """Judge the S/N averaged over epochs, and over nearby pixels so that no hot pixel ends the edge."""

    method: Method = "published"

    def _bright(self, series: OrderSeries) -> np.ndarray:
        good = series.good
        snr = np.where(good, series.flux, 0.0) / np.sqrt(np.where(good, series.variance, 1.0))
        return uniform_filter1d(np.sum(good * (snr - self.min_snr), axis=0), good.shape[1] // EDGE_BINS | 1) >= 0


class HighFlux(Unphysical):
    """Mask all flux above the limit, whatever its error."""

    method: Method = "published"

    def _out_of_range(self, series: OrderSeries, flux: np.ndarray, good: np.ndarray, margin: np.ndarray) -> np.ndarray:
        return flux > self.limit


class MeanSnap(Snap):
    """Judge the snap of the mean spectrum against its winsorized scatter."""

    method: Method = "published"

    def _abnormal(self, series: OrderSeries, flux: np.ndarray, whole: np.ndarray, judged: np.ndarray) -> np.ndarray:
        snap = np.sum(np.diff(flux, 4) * whole, axis=0) / np.maximum(whole.sum(axis=0), 1)
        winsorized = np.clip(snap[judged], *np.quantile(snap[judged], [SNAP_WINSORIZED, 1 - SNAP_WINSORIZED]))
        return np.abs(snap - winsorized.mean()) > self.threshold * winsorized.std()


class EveryGap(StellarFrame):
    """Count the pixels that any one epoch masks as a gap."""

    method: Method = "published"

    def _lost(self, stellar: np.ndarray, good: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        return list(zip(stellar[:, None], ~good, strict=True))


class Flatten(Normalise):
    """Divide each epoch by a polynomial too, if most epochs have a clean continuum."""

    method: Literal["polynomial"] = "polynomial"

    def apply(self, series: OrderSeries) -> OrderSeries:
        series = super().apply(series)
        good = series.good
        basis = legvander(np.linspace(-1, 1, good.shape[1]), self.degree)
        continua = np.ones(good.shape)
        reliable = []
        for epoch in np.flatnonzero(good.sum(axis=1) > 10 * (self.degree + 1)):
            pixels = np.flatnonzero(good[epoch])
            coefficients, clean = _clipped_fit(
                basis[pixels], series.flux[epoch, pixels], series.variance[epoch, pixels]
            )
            continua[epoch] = basis @ coefficients
            reliable.append(clean)
        return series.divided_by(continua) if 2 * sum(reliable) > len(reliable) else series


def _clipped_fit(basis: np.ndarray, flux: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, bool]:
    """Fit the polynomial, and say whether enough pixels lie on it all along the order for it to be a continuum."""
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
