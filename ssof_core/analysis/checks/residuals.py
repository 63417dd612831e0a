"""What the checks need of each order's residuals. It is measured while the pixels are at hand, and stored."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import uniform_filter1d

from ssof_core.data.base import SPEED_OF_LIGHT, rounded
from ssof_core.data.series import FEWEST_EPOCHS
from ssof_core.plugin.outputs import Indicator, Measured
from ssof_core.prepare.robust import quantile
from ssof_core.results.orders import FittedOrder, OrderResult
from ssof_core.results.record import Column, RunRecord

NORMAL_MEAN_ROOT = 0.82218  # of |x| for a unit normal x. A cosmic ray hardly moves such a mean
CLIP = 5.0  # standard deviations
MOST_EPOCHS = 64  # that are cross-correlated, so that the cost is bounded
MOST_PIXELS = 2048  # of each epoch for its χ², which they give to 4%
STEP = 2000.0  # m/s
REACH = 125  # steps to either side, enough for binaries of a few days
LAGS = STEP * np.arange(-REACH, REACH + 1)
SWINGS = STEP * np.arange(-60, 61)  # rms velocities relative to the star; negative is against its motion
LEAST_BINARY = 500.0  # m/s rms; a companion that moves the star less is too faint or too slow to find
MOST_FREQUENCIES = 512
BROADER_THAN_LINES = 31  # steps


class Residuals(Indicator):
    """Sums up each exposure's residuals for the checks. It always runs, and gives no columns."""

    name = "residuals"

    def measure(self, order: FittedOrder) -> Mapping[str, np.ndarray]:
        with np.errstate(all="ignore"):
            return _scatter(order) | _cross_correlation(order)

    def combine(self, run: RunRecord, measured: Measured) -> Mapping[str, Column]:
        return {}


def measured(orders: Sequence[OrderResult]) -> Iterator[tuple[OrderResult, Mapping[str, np.ndarray]]]:
    """Those of the orders that have these measurements, which runs of earlier releases lack."""
    for order in orders:
        if order.fit is not None and Residuals.name in order.fit.measurements:
            yield order, order.fit.measurements[Residuals.name]


def by_exposure(run: RunRecord, orders: Sequence[OrderResult], key: str) -> np.ndarray:
    """The median over the orders of one of `_scatter`'s measures, (exposure,); NaN where there is none."""
    table = np.full((max(1, len(orders)), len(run.exposures)), np.nan)
    for row, (order, found) in enumerate(measured(orders)):
        table[row, order.exposures] = found.get(key, np.nan)
    return quantile(table, np.isfinite(table), 0.5, axis=0)


def _about_template(order: FittedOrder, where: tuple[slice, slice]) -> np.ndarray:
    """Residuals with the stellar features put back, since a feature can take up much of another star's light."""
    return order.series.flux[where] - order.total[where] * order.template[where] / order.stellar[where]


def _scatter(order: FittedOrder) -> dict[str, np.ndarray]:
    """Variances over the stated ones, each (epoch,).

    `chi2` is of the residuals, and `noise` of their part that changes from one pixel to the next, as no resolved
    misfit can. `unlike` is of the flux about the stellar template, and `lines` of the template's own lines.
    `depth` is no variance, but the share by which the lines are deeper than the template's.
    """
    stride = -(-order.total.shape[1] // MOST_PIXELS)
    blue, here, red = (np.s_[:, start : start - 2 or None : stride] for start in range(3))
    series = order.series
    sigma = np.sqrt(np.where(series.variance[here] > 0, series.variance[here], np.nan))
    left, middle, right = ((series.flux[part] - order.total[part]) / sigma for part in (blue, here, red))
    good = np.isfinite(left + middle + right + series.variance[blue] + sigma + series.variance[red])

    def mean(values: np.ndarray) -> np.ndarray:
        return np.where(good, values, 0).sum(axis=1) / good.sum(axis=1)

    def robust_variance(pulls: np.ndarray) -> np.ndarray:
        return (mean(np.sqrt(np.abs(pulls))) / NORMAL_MEAN_ROOT) ** 4

    def clipped_variance(pulls: np.ndarray) -> np.ndarray:
        return mean(np.minimum(pulls**2, CLIP**2 * robust_variance(pulls)[:, None]))

    template, weight = order.template[here], (order.total[here] / order.stellar[here] / sigma) ** 2
    level = mean(weight * template) / mean(weight)
    about, lines = _about_template(order, here) / sigma, np.sqrt(weight) * (template - level[:, None])
    return {
        "chi2": clipped_variance(middle),
        "noise": robust_variance(left - 2 * middle + right) / 6,
        "unlike": clipped_variance(about),
        "lines": mean(lines**2),
        "depth": mean(about * lines) / mean(lines**2),
    }


def _cross_correlation(order: FittedOrder) -> dict[str, np.ndarray]:
    """Of the residuals with the star's own lines, at `LAGS` from the star, for the epochs in `epochs`.

    `correlation` / `information`, (epoch, lag) over (epoch,), is the flux of a second such star over the first's.
    """
    rows = np.s_[:: -(-len(order.total) // MOST_EPOCHS), :]
    weight = order.weight[rows]
    weighted = np.where(weight > 0, weight * _about_template(order, rows), 0)
    shift = np.log1p(order.series.z_bary) - np.log1p(np.nan_to_num(order.model.rv) / SPEED_OF_LIGHT)
    place = (np.log(order.series.wavelength[rows]) + shift[rows[0], None]) * (SPEED_OF_LIGHT / STEP)
    place -= place.min()
    node, size = np.rint(place).astype(int), next_fast_len(int(place.max()) + 2 + REACH, real=True)

    best = np.count_nonzero(weight, axis=1).argmax()
    seen = weight[best] > 0
    if not seen.any() or node.max() < REACH:  # in so short an order, most lags would overlap with nothing
        return {}
    template = np.interp(np.arange(size), place[best, seen], order.template[rows][best, seen])
    lines = template - uniform_filter1d(template, BROADER_THAN_LINES)
    binned = np.array([np.bincount(*row, minlength=size) for row in zip(node, weighted, strict=True)])
    spectra = rfft(binned.astype(np.float32))
    correlation = irfft(spectra * rfft(lines.astype(np.float32)).conj(), size)[:, np.arange(-REACH, REACH + 1)]
    return {
        "epochs": np.arange(len(order.total))[rows[0]],
        "correlation": rounded(correlation.astype(np.float32), 8),
        "information": np.sum(weight * lines[node] ** 2, axis=1),
    } | _coherence(spectra, size, order.model.rv[rows[0]])


def _coherence(spectra: np.ndarray, size: int, rv: np.ndarray) -> dict[str, np.ndarray]:
    """How the residuals add up when moved in step with the star's velocity, as a companion's lines would.

    That needs no knowledge of those lines. `coherence` is the power of the sum over the sum of the powers, less 1,
    for each of `SWINGS`. `spectra` are the Fourier transforms of `size` nodes, (epoch, frequency).
    """
    known = np.isfinite(rv)
    if known.sum() < FEWEST_EPOCHS or np.std(rv[known]) < LEAST_BINARY:
        return {}
    band = np.unique(np.linspace(size / BROADER_THAN_LINES, size / 5, MOST_FREQUENCIES).astype(int))
    spectra, swing = spectra[known][:, band].astype(complex), (rv[known] - rv[known].mean()) / np.std(rv[known])
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-300
    turn = 2j * np.pi * np.outer(swing, band / size) / STEP
    moved, step, power = spectra * np.exp(turn * SWINGS[0]), np.exp(turn * (SWINGS[1] - SWINGS[0])), []
    for _ in SWINGS:
        power.append(np.sum(np.abs(moved.sum(axis=0)) ** 2))
        moved *= step
    return {"coherence": np.array(power) / len(swing) - 1}
