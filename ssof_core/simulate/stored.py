"""A stored run as something to observe again: its star, its atmosphere and its spectrograph."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from ssof_core.data.base import Frozen, Matrix, Vector
from ssof_core.data.errors import InputError, order_ranges
from ssof_core.plugin.parts import LineSpread
from ssof_core.results.orders import Component, OrderFit, OrderResult
from ssof_core.results.run import Run
from ssof_core.simulate.atmosphere import Atmosphere
from ssof_core.simulate.lines import stream
from ssof_core.simulate.observation import Setup
from ssof_core.simulate.schedule import Schedule
from ssof_core.simulate.spectrograph import EchelleOrder

TOP_OF_BLAZE = 95  # This percentile of an order's S/N stands for the top of its blaze.
READ_NOISE = 1.0  # This is in electrons, and is small because the stored S/N already holds the real read noise.


class StoredSpectrum(Frozen):
    """A fitted star or atmosphere with given scores. Beyond its grid it keeps the value at the end."""

    component: Component
    epoch_scores: Matrix
    """The scores, shaped (epoch, feature)."""

    def flux(self, grid: np.ndarray, schedule: Schedule) -> np.ndarray:
        nodes = np.log(self.component.wavelength)
        spline = CubicSpline(nodes, np.maximum(self.component.flux(self.epoch_scores), 0), axis=1)
        return spline(np.clip(grid, nodes[0], nodes[-1]))

    transmission = flux


class StoredOrder(EchelleOrder):
    """An order with measured pixels in place of the analytic ones."""

    wavelength: Vector
    relative_snr: Vector
    """Each pixel's S/N over `snr`."""

    @property
    def edges(self) -> np.ndarray:
        centres = np.pad(np.log(self.wavelength), 1, mode="reflect", reflect_type="odd")
        return (centres[:-1] + centres[1:]) / 2

    @property
    def blaze(self) -> np.ndarray:
        return self.relative_snr**2


def usable_orders(run: Run, instrument: str | None, orders: Sequence[int] | None) -> list[OrderResult]:
    """Choose one instrument's orders that have a sound model: those that are named, or else all."""
    sound = [each for each in run.orders if each.fit and each.model and not each.model.fault and each.fit.snr.any()]
    names = sorted({each.instrument for each in sound})
    if not names:
        raise InputError("the run has no order with a sound model")
    if instrument not in names and (instrument is not None or len(names) > 1):
        raise InputError(f"the run has models of {', '.join(names)}; choose one with --instrument")
    sound = [each for each in sound if each.instrument == (instrument or names[0])]
    present = sorted({each.order for each in sound})
    if missing := sorted(set(orders or ()) - set(present)):
        raise InputError(f"the run has no sound model of order {order_ranges(missing)}; it has {order_ranges(present)}")
    return [each for each in sound if orders is None or each.order in orders]


def stored_setups(
    run: Run, results: Sequence[OrderResult], lsf: LineSpread, *, epochs: int, snr: float | None, seed: int
) -> list[Setup]:
    """Give these orders fresh scores. `snr` is the S/N at the top of the median order; unset, it stays as stored."""
    # One mixture of the stored exposures serves every component, so the scores keep their covariance across orders.
    mixture = stream("scores", seed).standard_normal((epochs, len(run.exposures)))
    fitted = [(each, each.fit, each.model) for each in results if each.fit and each.model]
    scale = 1.0 if snr is None else snr / float(np.median([_top_snr(fit) for _, fit, _ in fitted]))
    return [
        Setup(
            _redrawn(model.stellar, mixture[:, result.exposures]),
            _redrawn(model.telluric, mixture[:, result.exposures]) if model.telluric else Atmosphere(),
            _order(result, fit, lsf, scale),
        )
        for result, fit, model in fitted
    ]


def _redrawn(component: Component, mixture: np.ndarray) -> StoredSpectrum:
    """Draw normal scores with the mean and the sample covariance of the stored ones."""
    known = np.isfinite(component.scores).all(axis=1)
    stored = component.scores[known]
    mean = stored.mean(axis=0)
    scores = mean + mixture[:, known] @ (stored - mean) / np.sqrt(max(1, len(stored) - 1))
    return StoredSpectrum(component=component, epoch_scores=scores)


def _top_snr(fit: OrderFit) -> float:
    return float(np.percentile(fit.snr[fit.snr > 0], TOP_OF_BLAZE))


def _order(result: OrderResult, fit: OrderFit, lsf: LineSpread, scale: float) -> StoredOrder:
    top, lit = _top_snr(fit), fit.snr > 0
    return StoredOrder(
        instrument=f"simulated-{result.instrument.removeprefix('simulated-')}",
        order=result.order,
        slice=result.slice,
        pixels=len(lit),
        wavelength=fit.wavelength,
        relative_snr=np.interp(fit.wavelength, fit.wavelength[lit], fit.snr[lit]) / top,
        dead_columns=tuple(np.flatnonzero(~lit).tolist()),
        snr=scale * top,
        read_noise=READ_NOISE,
        lsf=lsf,
    )
