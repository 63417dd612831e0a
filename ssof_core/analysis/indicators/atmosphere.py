"""One water and one oxygen series for the whole spectrum, from the orders' telluric scores."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ssof_core.analysis.indicators.series import KM_S, by_instrument, columns, weighted_mean
from ssof_core.analysis.significance import FEWEST_TO_COMPARE
from ssof_core.plugin.outputs import Indicator, Measured
from ssof_core.results.orders import OrderResult
from ssof_core.results.record import Column
from ssof_core.results.run import Run

# Vacuum Ångström. To the blue water hardly absorbs, and to the red CO₂ and CH₄ join in.
WATER_RANGE = (5000.0, 14300.0)
OXYGEN_BANDS = ((6276.0, 6335.0), (6868.0, 6965.0), (7594.0, 7720.0), (12500.0, 12850.0))
LEAST_TRANSMISSION = 0.1  # The features are poorly known where the transmission is below this.


class _Telluric(NamedTuple):
    """One order's changes of optical depth, `scores @ features`, where its pixels constrain them."""

    scores: np.ndarray
    """The telluric scores, (exposure, feature)."""
    errors: np.ndarray
    features: np.ndarray
    wavelength: np.ndarray
    mean: np.ndarray
    """The optical depth that the template holds, in the form of a feature."""

    @property
    def in_oxygen_band(self) -> np.ndarray:
        return np.any([(self.wavelength > start) & (self.wavelength < end) for start, end in OXYGEN_BANDS], axis=0)


class GasColumns(Indicator):
    """`water` and `oxygen` along the line of sight: zero mean and unit variance, higher for more absorption."""

    name: ClassVar[str] = "atmosphere"

    def combine(self, run: Run, measured: Measured) -> Mapping[str, Column]:
        parts: dict[str, list[np.ndarray]] = {"water": [], "oxygen": []}
        airmass = np.array([exposure.airmass for exposure in run.exposures], dtype=float)
        for orders in by_instrument(measured, used=False):
            tellurics = [telluric for order, _ in orders if (telluric := _telluric(order, np.isfinite(run.rv)))]
            if (water := _consensus([_water(telluric) for telluric in tellurics])) is None:
                continue
            parts["water"].append(water)
            if (oxygen := _consensus([_oxygen(telluric, water, airmass) for telluric in tellurics])) is not None:
                parts["oxygen"].append(oxygen)
        return columns(parts)


def water_column(orders: Sequence[OrderResult], exposures: int) -> np.ndarray | None:
    """Measure the water along the line of sight over its mean, from one instrument's fitted orders.

    Unlike the indicator it has a true zero, since the templates hold the lines of the mean column. The result is
    (value or error, exposure), and None if no order shows water.
    """
    found, swings, weights = [], [], []
    for order in orders:
        if (telluric := _telluric(order, np.ones(exposures, bool))) is None or (series := _water(telluric)) is None:
            continue
        spectrum = _leading(telluric.scores, telluric.features)[1]
        lines = spectrum - np.mean(spectrum)  # The level of a template is arbitrary.
        mean, scatter = telluric.mean @ lines / (spectrum @ lines) + np.nanmean(series[0]), np.nanstd(series[0])
        if mean > scatter / 2 > 0:  # Otherwise the template lacks these lines, and they are not of water.
            found.append(series)
            swings.append(scatter / mean)
            weights.append(scatter / np.nanmedian(series[1]))
    if (water := _consensus(found)) is None:
        return None
    swing = np.quantile(swings, 0.5, weights=weights, method="inverted_cdf")
    return np.array([np.maximum(1 + swing * water[0], 0.01), swing * water[1]])


def _telluric(order: OrderResult, usable: np.ndarray) -> _Telluric | None:
    model = order.model
    if order.fit is None or model is None or model.fault or model.telluric is None or not model.k_telluric:
        return None
    telluric, lacking = model.telluric, np.where(np.isfinite(model.rv), 0, np.nan)
    seen = np.interp(telluric.wavelength, order.fit.wavelength, order.fit.snr, left=0, right=0) > 0
    seen &= telluric.template > LEAST_TRANSMISSION
    features = telluric.features * telluric.template if telluric.form == "log-linear" else telluric.features
    rows = np.vstack([telluric.template * np.log(np.maximum(telluric.template, LEAST_TRANSMISSION)), features])
    mean, *features = -gaussian_filter1d(rows * seen, 1.5 * KM_S / telluric.log_step)[:, seen]
    scores, errors = series = np.full((2, len(usable), len(features)), np.nan)
    series[:, order.exposures] = telluric.scores + lacking[:, None], telluric.score_err
    series[:, ~(usable & np.all(errors > 0, axis=1) & np.isfinite(scores).all(axis=1))] = np.nan
    if np.isfinite(scores).all(axis=1).sum() < FEWEST_TO_COMPARE or not seen.any():
        return None
    return _Telluric(scores, errors, np.array(features), telluric.wavelength[seen], mean)


def _leading(scores: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the first principal component of `scores @ features`, as weights on the scores and a unit spectrum."""
    scores = scores[np.isfinite(scores).all(axis=1)]
    triangle = np.linalg.qr(scores - scores.mean(axis=0), mode="r")
    spectrum = np.linalg.svd(triangle @ features, full_matrices=False)[2][0]
    spectrum *= np.copysign(1, np.sum((spectrum - np.median(spectrum)) ** 3))  # Its lines are made positive.
    return features @ spectrum, spectrum


def _water(telluric: _Telluric) -> np.ndarray | None:
    """Give an order's series of water, (value or error, exposure), or None if other gases absorb there too."""
    if telluric.in_oxygen_band.any() or not WATER_RANGE[0] < telluric.wavelength.mean() < WATER_RANGE[1]:
        return None
    weights, _ = _leading(telluric.scores, telluric.features)
    return np.array([telluric.scores @ weights, np.sqrt(telluric.errors**2 @ weights**2)])


def _oxygen(telluric: _Telluric, water: np.ndarray, airmass: np.ndarray) -> np.ndarray | None:
    """Measure an order's series of oxygen, (value or error, exposure), or give None if it shows none.

    Regressing the water out leaves oxygen's spectrum, but also removes the part of the oxygen that goes with water,
    since both follow the airmass. That part shows as oxygen lines in the regression's spectrum, and is given back.
    """
    features, good = telluric.features[:, telluric.in_oxygen_band], np.isfinite(telluric.scores.sum(axis=1) + water[0])
    if not features.size or good.sum() < FEWEST_TO_COMPARE:
        return None
    slopes = np.polyfit(water[0, good], telluric.scores[good], 1)[0]
    weights, spectrum = _leading(telluric.scores[good] - np.outer(water[0, good], slopes), features)
    lines = spectrum > 0.2 * spectrum.max()
    if not lines.any():
        return None
    # The median is taken because water has lines of its own on some of oxygen's.
    ratios = (slopes @ features)[lines] / spectrum[lines]
    share = np.quantile(ratios, 0.5, weights=spectrum[lines] ** 2, method="inverted_cdf") - slopes @ weights
    value = telluric.scores @ weights + share * water[0]
    error = np.sqrt(telluric.errors**2 @ weights**2 + (share * water[1]) ** 2)
    # An order may touch a band and still show nothing but water.
    known = good & np.isfinite(airmass)
    if known.sum() >= FEWEST_TO_COMPARE and np.ptp(airmass[known]) > 0:
        with_airmass, with_water = np.corrcoef([value[known], airmass[known], water[0, known]])[0, 1:]
        is_oxygen = with_airmass > abs(with_water)
    else:
        is_oxygen = abs(np.corrcoef(value[good], water[0, good])[0, 1]) < 0.95
    return np.array([value, error]) if is_oxygen else None


def _standardised(series: np.ndarray) -> np.ndarray:
    return np.array([series[0] - np.nanmean(series[0]), series[1]]) / np.nanstd(series[0])


def _consensus(found: Sequence[np.ndarray | None]) -> np.ndarray | None:
    """Average series that differ in scale and zero point. Each counts for less the more it strays from the rest."""
    each = [_standardised(series) for series in found if series is not None and np.nanstd(series[0]) > 0]
    if not each:
        return None
    values, errors = np.stack(each, axis=1)
    # The start is a median of the clearer half, which one precise but wrong order cannot lead astray.
    noise = np.nanmedian(errors, axis=1)
    mean = np.ma.median(np.ma.masked_invalid(values[noise <= np.median(noise)]), axis=0).filled(np.nan)
    for _ in range(3):
        scaled = [_on_scale_of(mean, series) for series in each]
        both = _standardised(weighted_mean(*np.stack(scaled, axis=1)))
        mean = both[0]
    return both


def _on_scale_of(mean: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Put a series on the scale of `mean`, with errors that match its scatter; NaN if it does not rise with it."""
    good = np.isfinite(mean + series[0])
    if good.sum() < FEWEST_TO_COMPARE:
        return series * np.nan
    slope, intercept = np.polyfit(mean[good], series[0, good], 1, w=1 / series[1, good])
    if slope <= 0:
        return series * np.nan
    value, error = (series[0] - intercept) / slope, series[1] / slope
    excess = max(0.0, float(np.mean((value - mean)[good] ** 2 - error[good] ** 2)))
    return np.array([value, np.sqrt(error**2 + excess)])
