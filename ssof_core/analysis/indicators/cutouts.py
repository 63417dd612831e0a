"""Binned spectra around a line, with tellurics and continuum divided out, and the windows that are averaged in them.

The windows are SERVAL's, but for the references of Ca II H and K and the lines of helium and potassium.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import orth
from scipy.ndimage import binary_opening, gaussian_filter1d, median_filter

from ssof_core.analysis.indicators.residuals import to_template_frame
from ssof_core.analysis.indicators.series import KM_S
from ssof_core.data.base import rounded
from ssof_core.data.noise import quantile
from ssof_core.data.series import OrderSeries
from ssof_core.data.spectra import air_to_vacuum
from ssof_core.plugin.outputs import Measured
from ssof_core.results.orders import FittedOrder
from ssof_core.results.run import Run

BIN = 2.5 * KM_S  # Twelve such bins span the narrowest core.
LEAST_TRANSMISSION = 0.2  # Where the air lets less through, the stellar model stands in for the pixel.
SPIKE_SIGMAS, SPIKE_PIXELS = 6.0, 7  # A cosmic ray rises by this many errors, and is narrower than this many pixels.
# Smoothing by this σ leaves a telluric line about half of its power, and a chromospheric core nearly all.
SMOOTHING = 3 * KM_S
# A feature is one broad line if this share of its power survives that within one sweep of the Earth's motion. The
# features of real water lines in HARPS and HPF spectra reach 0.27.
SWEEP, CONFINED = 100 * KM_S, 1 / 3
NARROW = 20 * KM_S  # A running median of this width passes over a telluric line.
FIELDS = ("start", "flux", "variance", "known")


Window = tuple[float, float]


class Windows(NamedTuple):
    """Ranges of ln(vacuum Ångström) in the star's rest frame."""

    core: Window
    blue: Window
    red: Window


def _window(air: float, start: float, end: float) -> Window:
    """Make the window from `start` to `end` km/s about a wavelength in air."""
    centre = float(np.log(air_to_vacuum(np.array(air))))
    return centre + start * KM_S, centre + end * KM_S


def _about(air: float, core: float, blue: Window, red: Window) -> Windows:
    return Windows(_window(air, -core, core), _window(air, *blue), _window(air, *red))


_BETWEEN_D_LINES = _window(5892.937, -40, 40)

WINDOWS = {
    "halpha": _about(6562.808, 40, (-500, -300), (300, 500)),
    "ca_h": _about(3968.470, 41.2, (-500, -300), (300, 500)),
    "ca_k": _about(3933.664, 41.5, (-500, -300), (300, 500)),
    "na_d1": Windows(_window(5895.924, -15, 15), _BETWEEN_D_LINES, _window(5905, -40, 40)),
    "na_d2": Windows(_window(5889.951, -15, 15), _window(5885, -40, 40), _BETWEEN_D_LINES),
    "ca_irt1": Windows(_window(8498.02, -15, 15), _window(8492, -40, 40), _window(8504, -40, 40)),
    "ca_irt2": _about(8542.09, 15, (-300, -200), (250, 350)),
    "ca_irt3": _about(8662.14, 15, (-300, -200), (200, 300)),
    "k_7699": _about(7698.965, 15, (-300, -200), (200, 300)),
    "he_10830": _about(10830.30, 20, (-220, -160), (250, 350)),  # HPF's order begins at −340 km/s.
    "k_12432": _about(12432.27, 15, (-300, -200), (200, 300)),
    "k_12522": _about(12522.14, 15, (-300, -200), (200, 300)),
}


def bin_edges(order: FittedOrder, start: float, end: float, shortest: float, width: float = BIN) -> np.ndarray | None:
    """Lay bins between two ln λ of the template's frame, as far as the order goes; None if that is under `shortest`.

    The edges are multiples of the bins' `width`, so that all orders share them.
    """
    series, shift = order.series, to_template_frame(order)
    start = max(start, float(np.min(np.log(series.wavelength[:, 0]) + shift)))
    end = min(end, float(np.max(np.log(series.wavelength[:, -1]) + shift)))
    return None if end - start < shortest else width * np.arange(start // width, end // width + 2)


def cut_out(order: FittedOrder, edges: np.ndarray, scaled: bool = False) -> dict[str, np.ndarray]:
    """Bin the star's spectrum in each epoch, and return `FIELDS`: the first edge, and three arrays (epoch, bin).

    The stellar model stands in for unusable pixels, and `known` is the percentage of each bin that was measured.
    If `scaled`, there is a `scale` too, which undoes the order's normalisation so that it can be `joined` to others.
    """
    series, shift, start, end = order.series, to_template_frame(order), edges[0], edges[-1]
    binned = np.full((3, len(shift), len(edges) - 1), np.nan, np.float32)
    nodes, mistaken = _mistaken_for_telluric(order, start, end)
    for n in np.flatnonzero(np.isfinite(order.model.rv)).tolist():
        first, last = np.searchsorted(series.wavelength[n], np.exp(edges[[0, -1]] - shift[n]))
        near = np.arange(max(first - 2, 0), min(last + 2, series.flux.shape[1]))
        near = near[np.isfinite(order.stellar[n, near])]
        if len(near) > SPIKE_PIXELS:
            centres = np.log(series.wavelength[n, near])
            star = order.stellar[n, near] * np.interp(centres, nodes, mistaken[n])
            binned[:, n] = _rebinned(centres + shift[n], *_star_alone(order, n, near, star), edges)
    flux, variance, known = binned
    percent = np.rint(100 * np.nan_to_num(known)).astype(np.uint8)
    found = dict(zip(FIELDS, (np.array([start]), rounded(flux, 14), rounded(variance, 8), percent), strict=True))
    if scaled and series.flux_scale is not None:
        # A constant factor can pass between the atmosphere and the continuum.
        level = quantile(order.telluric, np.isfinite(order.telluric), 0.75)[:, None]
        rows = zip(np.log(series.wavelength) + shift[:, None], series.flux_scale * order.continuum * level, strict=True)
        scale = [np.interp((edges[1:] + edges[:-1]) / 2, *row) for row in rows]
        found["scale"] = rounded(np.array(scale), 14)
    return found


def joined(run: Run, cutouts: Measured, width: float = BIN) -> dict[str, np.ndarray]:
    """Join the scaled cutouts of one instrument's orders into one, with a row for each of the run's exposures.

    Where orders overlap, each bin keeps the same weights in all exposures, since the orders' levels differ a little.
    """
    start = min(found["start"][0] for _, found in cutouts)
    firsts = [round((found["start"][0] - start) / width) for _, found in cutouts]
    size = max(first + found["flux"].shape[1] for first, (_, found) in zip(firsts, cutouts, strict=True))
    flux, variance, known, total = np.zeros((4, len(run.exposures), size))
    for first, (order, found) in zip(firsts, cutouts, strict=True):
        scale = found["scale"]
        place = order.exposures, slice(first, first + scale.shape[1])
        seen = np.isfinite(found["flux"] + scale)
        noise = quantile(found["variance"] * scale**2, seen & (found["known"] == 100), 0.5, axis=0)
        weight = seen / np.nan_to_num(noise, nan=100 * np.nanmax(noise, initial=1e-100))
        flux[place] += weight * np.nan_to_num(found["flux"] * scale)
        variance[place] += weight**2 * np.nan_to_num(found["variance"] * scale**2)
        known[place] += weight * found["known"]
        total[place] += weight
    lacking, bins = total == 0, np.arange(size)
    total[lacking] = np.inf
    flux, variance, known = flux / total, variance / total**2, known / total
    for n, gaps in enumerate(lacking):  # The bin in which two stretches meet lies whole in neither.
        flux[n] = np.interp(bins, bins[~gaps], flux[n, ~gaps]) if not gaps.all() and np.isfinite(run.rv[n]) else np.nan
    return dict(zip(FIELDS, (np.array([start]), flux, variance, known), strict=True))


def _mistaken_for_telluric(order: FittedOrder, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
    """Give ln λ and each epoch's broad part of the telluric model, if its features hold a lone broad line.

    A broad line hardly moves with the Earth, so the fit may give its variation to the atmosphere. Dividing that out
    would erase the very signal.
    """
    telluric, nothing = order.model.telluric, (np.array([start, end]), np.ones((len(order.model.rv), 2)))
    if telluric is None or not len(telluric.features):
        return nothing
    nodes, size = np.log(telluric.wavelength), int(SWEEP / telluric.log_step)
    near = (nodes > start) & (nodes < end)
    # The fit may spread the line over several features, so each place is tried with the mix that is strongest there.
    smooth = gaussian_filter1d(orth(telluric.features.T).T, SMOOTHING / telluric.log_step)
    places = (smooth[:, max(node - size // 2, 0) : node + size // 2] for node in np.flatnonzero(near)[:: size // 4 + 1])
    if not any(np.linalg.eigvalsh(place @ place.T).max(initial=0) > CONFINED for place in places):
        return nothing
    # The template and the other features then hold some of the line too, so only their narrow lines are trusted.
    width = int(NARROW / telluric.log_step) | 1
    return nodes[near], np.array(
        [median_filter(row, width) for row in telluric.flux(np.nan_to_num(telluric.scores))[:, near]]
    )


def _star_alone(
    order: FittedOrder, n: int, pixels: np.ndarray, model: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the star's flux, its variance and the pixels that count. To the fit's own weights a flare is an outlier."""
    foreground = order.total[n, pixels] / model
    flux, variance = order.series.flux[n, pixels] / foreground, order.series.variance[n, pixels] / foreground**2
    variance = _with_flare_unmasked(order.series, n, pixels, flux, variance, model)
    good = np.isfinite(flux + variance) & (foreground > LEAST_TRANSMISSION * order.continuum[n, pixels])
    residual, limit = np.where(good, flux - model, 0), SPIKE_SIGMAS * np.sqrt(np.where(good, variance, 1))
    if np.any(residual > limit):
        # A cosmic ray is narrower than any emission of the star.
        emission = median_filter(residual, SPIKE_PIXELS)
        good &= residual - emission < limit + 0.3 * np.abs(emission)
    return np.where(good, flux, model), np.where(good, variance, 0), good


def _with_flare_unmasked(
    series: OrderSeries, n: int, pixels: np.ndarray, flux: np.ndarray, variance: np.ndarray, model: np.ndarray
) -> np.ndarray:
    """Give a variance back to the pixels that were masked only for being bright, if they form a broad emission line.

    The fit is better without a flare, but the index is there to measure it. The variance follows the photons.
    """
    known = np.isfinite(variance) & (flux > 0)
    if known.all() or not known.any():
        return variance
    flagged = np.zeros(len(pixels), bool) if series.flagged is None else series.flagged[n, pixels]
    photons = np.interp(pixels, pixels[known], (variance / np.maximum(flux, model))[known]) * np.abs(flux)
    bright = ~np.isfinite(variance) & ~flagged & (flux - model > SPIKE_SIGMAS * np.sqrt(photons))
    return np.where(binary_opening(bright, np.ones(SPIKE_PIXELS)), photons, variance)


def _rebinned(
    centres: np.ndarray, flux: np.ndarray, variance: np.ndarray, good: np.ndarray, edges: np.ndarray
) -> list[np.ndarray]:
    """Share the pixels between the bins by their overlap, so that both flux and variance add up over a window."""
    middles = (centres[1:] + centres[:-1]) / 2
    borders = np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
    width = np.diff(borders) / (edges[1] - edges[0])
    sums = np.zeros((3, len(borders)))
    np.cumsum([flux * width, variance * width**2, good * width], axis=1, out=sums[:, 1:])
    return [np.diff(np.interp(edges, borders, row, left=np.nan, right=np.nan)) for row in sums]


def window_mean(
    cutout: Mapping[str, np.ndarray], window: ArrayLike, least_known: float, width: float = BIN, triangle: bool = False
) -> np.ndarray:
    """Give each epoch's mean flux and its variance; NaN where under the share `least_known` of it was measured.

    `width` is that of the cutout's bins. A `triangle` weighs the window's middle most, and its ends not at all.
    """
    low, high = (np.array(window) - cutout["start"][0]) / width
    inside = np.arange(max(int(low), 0), min(int(np.ceil(high)), cutout["flux"].shape[1]))
    overlap = np.minimum(inside + 1, high) - np.maximum(inside, low)
    height = np.maximum(2 - 2 * np.abs(2 * inside + 1 - low - high) / (high - low), 0) if triangle else 1
    flux, variance, percent = (cutout[name][:, inside] for name in ("flux", "variance", "known"))
    share, total = height * overlap, np.sum(height * overlap) or np.nan
    enough = percent @ share >= 100 * least_known * (high - low)
    return np.where(enough, [flux @ share / total, variance @ (height * share) / total**2], np.nan)
