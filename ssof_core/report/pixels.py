"""The few pixels that the report shows of each order, since a run stores no spectra."""

from collections.abc import Mapping

import numpy as np

from ssof_core.analysis.checks.residuals import MOST_EPOCHS
from ssof_core.config.model import Reduction
from ssof_core.data.base import rounded
from ssof_core.plugin.outputs import Indicator, Measured
from ssof_core.results.orders import FittedOrder, OrderResult
from ssof_core.results.record import Column
from ssof_core.results.run import Run

LOWERED = 0.5  # A pixel counts as an outlier if it keeps under this share of the weight that is usual in its epoch.
BITS = {"wavelength": 24, "flux": 14, "model": 14, "telluric": 12}  # Bits stored of each value; 7 for other arrays.


class Pixels(Indicator):
    """Keeps a typical exposure with its model, and each pixel's residual rms and masks. It gives no columns."""

    name = "pixels"

    def measure(self, order: FittedOrder) -> Mapping[str, np.ndarray]:
        epochs = np.flatnonzero(np.isfinite(order.model.rv))
        epochs = epochs[:: -(-len(epochs) // MOST_EPOCHS)]
        by_weight = epochs[np.argsort(order.weight.sum(axis=1)[epochs])]
        typical = int(by_weight[len(epochs) // 2])
        with np.errstate(all="ignore"):
            return exposure_pixels(order, typical) | _stored(_statistics(order, epochs))

    def combine(self, run: Run, measured: Measured) -> Mapping[str, Column]:
        return {}


def pixels_of(order: OrderResult) -> tuple[Mapping[str, np.ndarray], Reduction]:
    """Give the pixels that were kept of the model taken, or else of the best, and say which model they are of."""
    if order.fit is None:
        return {}, "best"
    reductions, kept = order.fit.reductions, order.fit.measurements
    for name, index in reductions.items():
        if index == reductions[order.reduction] and (own := kept.get(f"{Pixels.name} of {name}")):
            return own, order.reduction
    return kept.get(Pixels.name, {}), order.reduction if order.model is order.fit.best else "best"


def exposure_pixels(order: FittedOrder, epoch: int) -> dict[str, np.ndarray]:
    """Give one epoch's data and model, each shaped (pixel,)."""
    series = order.series
    spectra = {
        "wavelength": series.wavelength[epoch],
        "flux": series.flux[epoch],
        "error": np.sqrt(series.variance[epoch]),
        "model": order.total[epoch],
        "telluric": order.total[epoch] / (order.stellar[epoch] * order.continuum[epoch]),
    }
    return _stored(spectra) | {"epoch": np.array([epoch])}


def _stored(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: rounded(each.astype(np.float32), BITS.get(name, 7)) for name, each in arrays.items()}


def _statistics(order: FittedOrder, epochs: np.ndarray) -> dict[str, np.ndarray]:
    series = order.series
    flux, variance, total, weight = (
        each.astype(np.float32)[epochs] for each in (series.flux, series.variance, order.total, order.weight)
    )
    good = np.isfinite(flux - total + variance)
    kept, count = np.where(good, weight * variance, 0), good.sum(axis=0)
    usual = kept.sum(axis=1) / np.count_nonzero(good, axis=1)
    found = {
        "scatter": np.sqrt(np.where(good, (flux - total) ** 2 / variance, 0).sum(axis=0) / count),
        "masked": 1 - count / len(good),
        "lowered": (good & (kept < LOWERED * usual[:, None].astype(np.float32))).mean(axis=0),
    }
    if series.velocity_mask is not None:
        found["no_velocity"] = (good & series.velocity_mask[epochs]).mean(axis=0)
    return found
