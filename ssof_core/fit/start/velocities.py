"""Rough velocities by cross-correlation, for spectra whose lines lie too far apart for the fit to find."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.errors import OrderError
from ssof_core.model.layout import log_shift
from ssof_core.model.member import Member
from ssof_core.results.orders import Component

FARTHEST_VELOCITY = 500_000.0  # m/s
CLEAR_CORRELATION = 0.3
TELLURIC_SHARE = 0.2  # of epochs; a binary star lines up with the observer by chance in fewer
BROAD = 61  # samples; what is broader than this is not a line


class InitialVelocities(NamedTuple):
    velocity: np.ndarray
    """0, except for epochs so far from the others, or from a given star, that their lines do not overlap;
    or as a term's start gave them."""
    mostly_telluric: bool
    """Whether many spectra line up best in the observer's frame."""


class _Lines(NamedTuple):
    """Spectra with their broad structure removed, at ln λ = (first + j) × the step."""

    first: int
    values: np.ndarray


def initial_velocities(members: Sequence[Member]) -> InitialVelocities:
    """In m/s, (epoch,). Each star is measured against its given template, or else against its first series."""
    step = min(member.pixel_profiles.width for member in members) / 2 / SPEED_OF_LIGHT
    references: dict[str, _Lines] = {}
    velocities, any_telluric = [], False
    for member in members:
        lines, bary = _observed_lines(member, step), np.log1p(member.series.z_bary) / step
        lag, mostly_telluric = _within_series(member, lines, bary)
        started = next((each.velocity for each in member.starts.values() if each.velocity is not None), None)
        if started is not None:
            lag = np.log1p(started / SPEED_OF_LIGHT) / step
        mean = _stacked(lines, bary - lag)
        if "stellar" in member.given:
            references.setdefault(member.star, _template_lines(member.given["stellar"].component, step))
        if started is None or not ("stellar" in member.given and member.given["stellar"].fixed):
            lag += _between(mean, references.setdefault(member.star, mean), step)
        velocities.append(SPEED_OF_LIGHT * np.expm1(lag * step))
        any_telluric |= mostly_telluric
    return InitialVelocities(np.concatenate(velocities), any_telluric)


def _narrow(values: np.ndarray) -> np.ndarray:
    values = values - uniform_filter1d(values, BROAD, axis=-1)
    return values / np.maximum(np.linalg.norm(values, axis=-1, keepdims=True), 1e-30)


def _observed_lines(member: Member, step: float) -> _Lines:
    nodes = np.arange(int(member.span[0] / step), int(member.span[1] / step))
    values = np.zeros((len(member.good), len(nodes)), np.float32)
    places = nodes * step
    for epoch, good in enumerate(member.good):
        if good.any():
            flux = np.clip(member.series.flux[epoch][good], 0, 1.3)
            values[epoch] = np.interp(places, member.log_wavelength[epoch][good], flux)
    return _Lines(nodes[0], _narrow(values))


def _template_lines(star: Component, step: float) -> _Lines:
    log_wavelength = np.log(star.wavelength)
    nodes = np.arange(int(log_wavelength[0] / step), int(log_wavelength[-1] / step))
    blurred = uniform_filter1d(np.minimum(star.template, 1.3), max(1, round(2 * step / star.log_step)) | 1)
    return _Lines(nodes[0], _narrow(np.interp(nodes * step, log_wavelength, blurred)))


def _stacked(lines: _Lines, shift: np.ndarray) -> _Lines:
    steps = np.rint(shift).astype(int)
    total = np.zeros(lines.values.shape[1] + np.ptp(steps))
    for values, start in zip(lines.values, steps - steps.min(), strict=True):
        total[start : start + len(values)] += values
    return _Lines(lines.first + steps.min(), total)


def _correlate(values: np.ndarray, reference: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """The lags, and at each the correlation with the reference moved that far to the red."""
    lags, size = np.arange(-reach, reach + 1), fft.next_fast_len(len(reference) + reach, real=True)
    return lags, fft.irfft(fft.rfft(values, size) * fft.rfft(reference, size).conj(), size)[..., lags]


def _within_series(member: Member, lines: _Lines, bary: np.ndarray) -> tuple[np.ndarray, bool]:
    """Each epoch's velocity in steps, against a well-exposed one, and whether tellurics rule the order."""
    reference = int(np.argmax(np.where(member.good, 1 / member.series.variance, 0).sum(axis=1)))
    lags, correlation = _correlate(lines.values, lines.values[reference], min(400, lines.values.shape[1] // 3))
    peak, height = lags[correlation.argmax(axis=1)], correlation.max(axis=1)
    at_rest = bary[reference] - bary
    apart = np.abs(at_rest) > 4
    if apart.any() and np.mean(np.abs(peak[apart]) <= 1) > TELLURIC_SHARE:
        return np.zeros(len(peak)), True

    clear = height > CLEAR_CORRELATION
    # The reference may itself be the odd one out, so velocities count from the median.
    origin = np.percentile((peak - at_rest)[clear], 50, method="lower") if clear.any() else 0.0
    expected = np.array([np.interp(lag, lags, row) for lag, row in zip(at_rest + origin, correlation, strict=True)])
    far = clear & (expected < height / 3)
    if far.mean() < 0.5:
        far &= np.abs(peak) > 1  # among steady epochs, one at rest with the observer is a wet night, not a fast star
    return np.where(far, peak - at_rest - origin, 0.0), False


def _between(lines: _Lines, reference: _Lines, step: float) -> float:
    """The velocity in steps of one mean spectrum against another, if they overlap and it is clearly not near 0."""
    first = max(lines.first, reference.first)
    size = min(each.first + len(each.values) for each in (lines, reference)) - first
    if size < 2 * BROAD:
        return 0.0
    one, other = (_narrow(each.values[first - each.first :][:size]) for each in (lines, reference))
    lags, correlation = _correlate(one, other, min(int(FARTHEST_VELOCITY / SPEED_OF_LIGHT / step), size // 3))
    clear = correlation.max() > CLEAR_CORRELATION and correlation[len(lags) // 2] < correlation.max() / 2
    return float(lags[correlation.argmax()]) if clear else 0.0


def within_given(members: Sequence[Member], velocity: np.ndarray) -> list[Member]:
    """The members with those pixels masked that lie beyond what a fixed component was measured on."""
    kept, ends = [], np.cumsum([len(member.good) for member in members])
    for member, own in zip(members, np.split(velocity, ends[:-1]), strict=True):
        series = member.series
        for kind, (component, fixed) in member.given.items():
            if fixed and component.covered:
                shift = log_shift(np.log1p(series.z_bary), own)[:, None] if kind == "stellar" else 0
                low, high = np.log(component.covered)
                series = series.masked((member.log_wavelength + shift < low) | (member.log_wavelength + shift > high))
        if not series.good.any():
            raise OrderError("the stored model covers none of its wavelengths")
        kept.append(member if series is member.series else replace(member, series=series))
    return kept
