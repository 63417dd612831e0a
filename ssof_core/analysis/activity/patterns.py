"""The patterns by which the star's spectrum changes, learnt from all orders' residuals side by side.

Signal adds up over the orders and noise only in quadrature, so this finds what no order could alone. An active
region at velocity u adds some pattern P(v − u) ≈ P − u P′. So the strongest pattern follows the regions' area, and its
derivative follows their place on the rotating disc. That second one is too faint to be found unaided.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import convolve1d, gaussian_filter1d

from ssof_core.data.base import rounded
from ssof_core.results.orders import OrderResult

NAME = "activity"
MOST_PER_METHOD = 3  # The patterns give at most this many scores, and so do the fixed shapes.
ABOVE_NOISE = 1.5  # An eigenvalue must pass the largest that noise would give by this factor.
FEWEST_EPOCHS = 8
DERIVATIVE = np.array([-1, 8, 0, -8, 1]) / 12
FILTER_BINS = 16  # The Wiener filter spans this many bins, which is several lines.
LINE_BINS = 2.0  # A pattern's local power is averaged over this many bins to either side, which is about one line.
LEAST_POWER = 2.0  # A place counts as far as its power passes this many times the noise's, which is AIC's price.
LEAST_WEIGHT = 0.02  # A bin with under this share of the typical weight adds only noise to a derivative.
PATTERN_BITS = 12  # A pattern is stored to this many bits, and the residuals that it is made from have 11.

Found = Mapping[str, np.ndarray]


def with_patterns(fitted: Sequence[OrderResult], rv: np.ndarray) -> list[OrderResult]:
    """Add to each order's measurements its `patterns`, and every epoch's `projection` on them.

    `rv` has the combined velocities, (exposure,). Exposures that lack one take no part.
    """
    orders = list(fitted)
    for instrument in dict.fromkeys(order.instrument for order in orders):
        own = {
            n: each for n, each in enumerate(orders) if each.instrument == instrument and "noise" in each.measured(NAME)
        }
        used = [order for order in own.values() if order.used]
        weights = _principal_components(used, np.isfinite(rv))
        smoothing = _wiener_filter(used, weights[:, 0]) if weights.size else None
        for n, order in own.items():
            found = _projected(order.measured(NAME), weights[order.exposures], smoothing)
            orders[n] = _changed(order, found, without=("basis", "noise"))
    return orders


def without_patterns(order: OrderResult) -> OrderResult:
    """Remove an order's patterns, so that it can join orders whose shared patterns were learnt without it."""
    return _changed(order, {}, without=("noise", "patterns", "projection", "information"))


def _changed(order: OrderResult, added: Found, without: Sequence[str]) -> OrderResult:
    if order.fit is None or not order.measured(NAME):
        return order
    found = {key: array for key, array in order.measured(NAME).items() if key not in without} | {**added}
    return order.replace(fit=order.fit.replace(measurements=order.fit.measurements | {NAME: found}))


def _residuals(found: Found) -> np.ndarray:
    """Give the whitened residuals, (epoch, bin). Format 1 holds them as `basis`, on axes that are no wavelengths."""
    return found["_residuals" if "_residuals" in found else "basis"].astype(np.float32)


def _principal_components(orders: list[OrderResult], usable: np.ndarray) -> np.ndarray:
    """Find the unit vectors that add the whitened residuals up to the patterns, (exposure, component).

    The diagonal holds each exposure's own noise, which is known too poorly, so it is filled in from the components.
    """
    if not orders:
        return np.zeros((len(usable), 0))
    exposures = np.unique(np.concatenate([order.exposures for order in orders]))
    gram, (weight, noise) = np.zeros((len(exposures),) * 2), np.zeros((2, len(exposures)))
    for order in orders:
        found, rows = order.measured(NAME), np.searchsorted(exposures, order.exposures)
        residuals = _residuals(found)
        gram[np.ix_(rows, rows)] += residuals @ residuals.T
        weight[rows] += found["epoch_weight"]
        noise[rows] += found["noise"]
    good = usable[exposures] & (weight > 0)
    if good.sum() < FEWEST_EPOCHS:
        return np.zeros((len(usable), 0))
    gram, root, noise = gram[np.ix_(good, good)], np.sqrt(weight[good] / weight[good].sum()), noise[good]

    level = max(1.0, float(np.percentile(np.diag(gram) / noise, 10)))
    threshold = ABOVE_NOISE * 2 * level * np.sqrt(noise.sum())
    centring = np.eye(len(gram)) - np.outer(root, root)  # What all exposures share belongs to the template.
    np.fill_diagonal(gram, 0)
    for _ in range(10):
        power, axes = np.linalg.eigh(centring @ gram @ centring)
        kept = [k for k in range(-1, -MOST_PER_METHOD - 1, -1) if power[k] > threshold]
        np.fill_diagonal(gram, axes[:, kept] ** 2 @ power[kept])
        if not kept:
            break
    weights = np.zeros((len(usable), len(kept)))
    weights[exposures[good]] = axes[:, kept]
    return weights


def _wiener_filter(orders: list[OrderResult], weights: np.ndarray) -> np.ndarray | None:
    """Give the taps of a filter that keeps the scales on which the strongest pattern stands above its noise."""
    found = [(each.measured(NAME), weights[each.exposures]) for each in orders]
    patterns = [weight @ _residuals(each) for each, weight in found if "_slope" in each]
    if not patterns:
        return None
    pieces = sliding_window_view(np.concatenate(patterns), FILTER_BINS)[:: FILTER_BINS // 2]
    power = np.mean(np.abs(np.fft.fft(pieces * np.hanning(FILTER_BINS + 1)[:-1])) ** 2, axis=0)
    return np.fft.fftshift(np.fft.ifft(1 - min(1.0, 0.99 * power.min()) / power).real)[1:]


def _projected(found: Found, weights: np.ndarray, smoothing: np.ndarray | None) -> dict[str, np.ndarray]:
    """Project each epoch on the patterns that the others show, since its own noise would come back as signal."""
    if not weights.size:
        return {}
    residuals = _residuals(found)
    sources = [residuals] * weights.shape[1]
    if smoothing is not None:
        sources.append(_derivative(residuals, found, smoothing, weights[:, 0]))
        weights = np.c_[weights, weights[:, 0]]
    patterns = np.array([weight @ source for weight, source in zip(weights.T, sources, strict=True)])
    own = weights * np.transpose([np.einsum("nb,nb->n", residuals, source) for source in sources])
    share, epoch_weight = 1 - weights**2, found["epoch_weight"][:, None]
    result = {
        "projection": (residuals @ patterns.T - own) * np.sqrt(epoch_weight),
        "information": share * epoch_weight * np.sum(patterns**2, axis=1),
    }
    if smoothing is None:
        return result
    root = np.sqrt(found["_bin_weight"])
    patterns = np.divide(patterns, root, np.zeros_like(patterns, np.float32), where=root > 0)
    return result | {"patterns": rounded(patterns, PATTERN_BITS)}


def _derivative(residuals: np.ndarray, found: Found, smoothing: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Differentiate each epoch's whitened residuals in ln λ, and take out what a Doppler shift can mimic.

    A derivative raises the noise, so only the lines in which the pattern stands above its own noise are kept. `weights`
    adds the epochs up to that pattern, (epoch,).
    """
    smooth, weight = convolve1d(residuals, smoothing), found["_bin_weight"]
    power = gaussian_filter1d((weights @ smooth) ** 2, LINE_BINS) / np.sum(smoothing**2)
    smooth *= np.maximum(1 - LEAST_POWER / np.maximum(power, 1e-30), 0)
    root, floor = np.sqrt(weight), LEAST_WEIGHT * weight.mean() + 1e-30
    derivative = convolve1d(smooth * root / (weight + floor), DERIVATIVE) * root
    slope = found["_slope"] / (root + 1e-30)
    return derivative - np.outer(derivative @ slope, slope / (slope @ slope + 1e-30))
