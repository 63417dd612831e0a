"""Rough spectra and velocities of two stars, by Fourier disentangling.

On a grid in ln λ a Doppler shift is a phase. So given the shifts, each frequency of the stars' spectra, and of what
stays in the observer's frame, is a small linear problem of its own. Shifts are in nodes, to the red.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.series import OrderSeries

FARTHEST = 400_000.0  # m/s, of a star from its mean velocity
NODES_PER_LSF_WIDTH = 2
BROAD = 150_000.0  # m/s; what is broader than this is continuum
RIDGE = 0.01  # of one epoch's weight; it shares out the frequencies at which the shifts tell nothing apart
MASS_RATIOS = (0.08, 3.0)  # the second star's mass over the first's
ROUNDS = 3
PRIOR_ROUNDS = 4
MOST_EQUAL = 0.9  # the first ratio of depths for twins; at 1, nothing would set their labels
ALIKE = 0.5  # correlation of the two spectra, above which they can be mistaken for each other
LEAST_SEPARATION = 1.0  # nodes rms
OPPOSED = -0.7  # correlation of the two velocities
OFF_THE_LINE = 25.0  # χ² that an epoch must gain to leave the line on which momentum keeps the two velocities
ECLIPSE = 9.0  # χ² that matches odds of one in a hundred
WEATHER = 3.0  # variance over that of the calm nodes
DECISIVE = 4.0  # χ²
CLEAR = 0.85  # a transmission above this is left to the component in the observer's frame
DETECTED = 2.0  # the second spectrum's power over what noise would give it


@dataclass(frozen=True)
class Lines:
    """A series' narrow structure, at ln λ = `first` + j × `step` in the observer's frame."""

    first: float
    step: float
    values: np.ndarray
    """Flux less continuum, (epoch, node)."""
    trust: np.ndarray
    """From 0 to 1, likewise. All nodes weigh the same in Fourier space, so a model stands in for doubtful ones."""
    weight: np.ndarray
    """(epoch,), at most 1."""
    at_rest: np.ndarray
    """The shift of a star that has no velocity, (epoch,)."""
    bjd: np.ndarray

    @classmethod
    def of(cls, series: OrderSeries, lsf_width: float, air: np.ndarray | None = None) -> Self:
        """`lsf_width` is in m/s. `air` is a known transmission, (epoch, pixel)."""
        log_wavelength, good = np.log(series.wavelength), series.good
        step, broad = lsf_width / NODES_PER_LSF_WIDTH / SPEED_OF_LIGHT, BROAD * NODES_PER_LSF_WIDTH / lsf_width
        first = log_wavelength[good].min() - FARTHEST / SPEED_OF_LIGHT / 2
        size = fft.next_fast_len(int((log_wavelength[good].max() - first + FARTHEST / SPEED_OF_LIGHT / 2) / step), True)
        nodes, (flux, weight) = first + step * np.arange(size), np.zeros((2, len(good), size))
        transmission = np.ones_like(flux)
        for n in np.flatnonzero(good.any(axis=1)):
            flux[n] = np.interp(nodes, log_wavelength[n, good[n]], np.clip(series.flux[n, good[n]], 0, 1.2))
            weight[n] = np.interp(nodes, log_wavelength[n], np.where(good[n], 1 / series.variance[n], 0), 0, 0)
            if air is not None:
                transmission[n] = np.interp(nodes, log_wavelength[n], air[n])
        typical = np.array([np.median(row[row > 0]) if row.any() else 0.0 for row in weight])
        if air is None:  # the stars' lines move, so what is dark in nearly every exposure is the atmosphere
            transmission[:] = np.percentile(flux[typical > 0], 85, axis=0) / CLEAR
        transmission = np.clip(transmission, 0.05, 1)
        trust = np.minimum(2 * weight / np.maximum(typical, 1e-30)[:, None], 1) * transmission**4
        flux /= transmission
        level = uniform_filter1d(trust * flux, int(broad)) / np.maximum(uniform_filter1d(trust, int(broad)), 1e-3)
        values, trust = np.array([flux - level, trust], np.float32)
        # The best exposures are limited by this rough model, not by their noise.
        share = np.minimum(typical / np.median(typical[typical > 0]), 1)
        return cls(first, step, values, trust, share, -np.log1p(series.z_bary) / step, series.bjd)

    @property
    def size(self) -> int:
        return self.values.shape[1]

    @cached_property
    def modes(self) -> np.ndarray:
        """The lower half of the Fourier transform, which is what the LSF passes, (epoch, frequency)."""
        return fft.rfft(self.trust * self.values)[:, : self.size // 4]

    def filled(self, model: np.ndarray) -> np.ndarray:
        """The modes, with those of a `model` standing in wherever the data are not trusted."""
        return self.modes + fft.rfft((1 - self.trust) * fft.irfft(model, self.size))[:, : self.size // 4]

    def without_weather(self, model: np.ndarray) -> Self:
        """With less trust in the nodes that scatter most about a `model`: telluric lines that vary, and sky lines."""
        variance = uniform_filter1d(self.weight @ fft.irfft(self.filled(model) - model, self.size) ** 2, 3)
        usual = WEATHER * np.percentile(variance[self.trust.mean(axis=0) > self.trust.mean() / 2], 30)
        return replace(self, trust=self.trust * np.sqrt(usual / np.maximum(variance, usual)).astype(np.float32))

    @property
    def log_wavelength(self) -> np.ndarray:
        return self.first + self.step * np.arange(self.size)

    @property
    def reach(self) -> int:
        """The largest shift that is sought."""
        return min(int(FARTHEST / SPEED_OF_LIGHT / self.step), self.size // 4)

    def phases(self, shifts: np.ndarray) -> np.ndarray:
        """What shifts of any shape multiply the modes by, (…, frequency)."""
        angle = np.multiply.outer(shifts, -2 * np.pi / self.size * np.arange(self.modes.shape[1])).astype(np.float32)
        return np.cos(angle) + 1j * np.sin(angle)

    def correlation(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Of two sets of modes, at each shift of the other, (…, size). Negative shifts count from the end."""
        return fft.irfft(one * other.conj(), self.size) * (self.size / 2)


class Solution(NamedTuple):
    velocities: np.ndarray
    """In nodes, (star, epoch)."""
    spectra: np.ndarray
    """Modes of each star and then of the observer's frame, (star + 1, frequency)."""
    others: np.ndarray
    """The same as all other epochs give them, (star + 1, epoch, frequency)."""
    model: np.ndarray
    """Of each epoch, from those, (epoch, frequency)."""
    data: np.ndarray
    """The series' modes, filled in from that model."""
    misfit: float
    """Weighted squares of each epoch's departure from what the others give."""
    ratio: float | None
    """Of the stars' line depths, if they share one spectrum."""
    doubtful: float = 0.0
    """The share of epochs whose lines lie apart, yet might as well belong to the stars the other way round."""


class _Line(NamedTuple):
    """The second velocity against the first."""

    slope: float
    intercept: float
    scatter: float

    @classmethod
    def through(cls, first: np.ndarray, second: np.ndarray) -> Self:
        """By medians, so unmoved by a few wrong epochs."""
        across, up = np.subtract.outer(first, first), np.subtract.outer(second, second)
        wide = across > np.std(first)
        slope = float(np.median(up[wide] / across[wide])) if wide.any() else 0.0
        intercept = float(np.median(second - slope * first))
        return cls(slope, intercept, 1.48 * float(np.median(np.abs(second - slope * first - intercept))) + 1e-3)

    def chi2(self, first: np.ndarray, second: np.ndarray, weight: np.ndarray | float = 1.0) -> np.ndarray:
        return np.minimum(weight * ((second - self.slope * first - self.intercept) / self.scatter) ** 2, OFF_THE_LINE)


def disentangle(lines: Lines) -> Solution | None:
    """Two stars, the one with the stronger lines first. None if the series shows only one."""
    live = np.count_nonzero(lines.weight)
    if live <= 3:  # three spectra fit any three exposures
        return None
    # Twins give one clear peak each only against an exposure in which their lines are merged, and so deepest.
    depth = np.sum(np.abs(lines.modes) ** 2, axis=1) * (lines.weight > 0.5)
    ranked = np.argsort(-depth)[: np.count_nonzero(depth)]
    lines = lines.without_weather(_one_star(lines, ranked[0]).model)
    singles = [_one_star(lines, reference) for reference in dict.fromkeys(ranked[[0, len(ranked) // 8, -1]])]
    starts = [_refined(lines, _along_best_line(lines, single), 1) for single in singles]
    free = _refined(lines, min(starts, key=_misfit), ROUNDS)
    twins = _as_twins(lines, free)
    doubtful = twins.doubtful
    if twins is not free and twins.misfit > free.misfit:  # the spectra differ, but the labels may still be better
        twins = _refined(lines, _solve(lines, twins.data, twins.velocities), 1)
    best = min(twins, free, key=_misfit)
    gain = (min(map(_misfit, singles)) - best.misfit) * (live - 3) / best.misfit
    if gain < DETECTED or not _is_orbit(*best.velocities[:, lines.weight > 0]):
        return None
    stronger_first = np.argsort(-np.sum(np.abs(best.spectra[:2]) ** 2, axis=1))
    velocities = best.velocities[stronger_first]
    velocities -= np.average(velocities, axis=1, weights=lines.weight)[:, None]
    return _solve(lines, best.data, velocities * (lines.weight > 0))._replace(doubtful=doubtful)


def locate(lines: Lines, spectra: np.ndarray) -> np.ndarray:
    """The velocities in nodes, (star, epoch), of two stars whose `spectra`, (star, node), are known."""
    narrow = spectra - uniform_filter1d(spectra, int(BROAD / SPEED_OF_LIGHT / lines.step))
    modes = fft.rfft(narrow)[:, None, : lines.modes.shape[1]] * lines.phases(lines.at_rest)
    trials = np.arange(-lines.reach, lines.reach + 1)
    found = np.array(
        [
            _lowest(_surface(lines, data, modes[:, n], trials, trials), trials, trials)
            for n, data in enumerate(lines.modes)
        ]
    )
    return _polished(lines, lines.modes, modes, found.T)


def _misfit(solution: Solution) -> float:
    return solution.misfit


def _is_orbit(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether the two move apart, and against each other. What the atmosphere leaves behind does not."""
    return bool(np.std(first - second) > LEAST_SEPARATION and np.corrcoef(first, second)[0, 1] < OPPOSED)


def _solve(lines: Lines, modes: np.ndarray, velocities: np.ndarray, ratio: float | None = None) -> Solution:
    """With a `ratio`, the second star's lines are the first's times that."""
    design = lines.phases(np.vstack([velocities + lines.at_rest, 0 * lines.at_rest])).transpose(2, 0, 1)
    tie = (
        np.eye(len(velocities) + 1, dtype=np.float32) if ratio is None else np.array([[1, 0], [ratio, 0], [0, 1]], "f")
    )
    design, data = tie.T @ design, modes.T
    weighted = design.conj() * lines.weight.astype(np.float32)
    gain = _covariance(lines, modes, weighted @ design.mT, weighted @ data[:, :, None]).astype(np.complex64) @ weighted
    spectra = gain @ data[:, :, None]
    unforeseen = (data - np.sum(design * spectra, axis=1)) / np.maximum(1 - np.sum(design * gain, axis=1).real, 1e-3)
    others = tie @ (spectra - gain * unforeseen[:, None])
    model = modes - unforeseen.T
    filled = lines.filled(model)
    misfit = float(np.sum(lines.weight @ np.abs(filled - model) ** 2))
    return Solution(velocities, (tie @ spectra)[:, :, 0].T, others.transpose(1, 2, 0), model, filled, misfit, ratio)


def _covariance(lines: Lines, modes: np.ndarray, matrix: np.ndarray, projection: np.ndarray) -> np.ndarray:
    """The inverse of each frequency's normal `matrix`, with the priors that the evidence sets (MacKay's update).

    Without them, components that the shifts hardly tell apart would fill with noise of opposite signs.
    """
    size, total = matrix.shape[1], lines.weight @ np.abs(modes) ** 2
    ridge, smooth = np.full((len(matrix), size), RIDGE), partial(uniform_filter1d, size=len(matrix) // 8 + 1, axis=0)
    for done in range(PRIOR_ROUNDS):
        covariance = np.linalg.inv(matrix + ridge[:, :, None] * np.eye(size))
        spectra = (covariance @ projection)[:, :, 0]
        if not done:
            left = smooth(total - np.sum(spectra.conj() * projection[:, :, 0], axis=1).real)
            noise = left[:, None] / max(np.count_nonzero(lines.weight) - size, 1)
        determined = smooth(1 - ridge * np.einsum("kii->ki", covariance).real)
        ridge = np.clip(noise * determined / np.maximum(smooth(np.abs(spectra) ** 2), 1e-30), RIDGE, 1e4)
    return np.linalg.inv(matrix + ridge[:, :, None] * np.eye(size))


def _one_star(lines: Lines, reference: int) -> Solution:
    """The highest peak of each exposure's correlation with one of them."""
    at_rest, trials = lines.modes * lines.phases(-lines.at_rest), np.arange(-lines.reach, lines.reach + 1)
    peak = trials[lines.correlation(at_rest, at_rest[reference])[:, trials].argmax(axis=1)]
    template = at_rest[reference] * lines.phases(lines.at_rest)
    found = _solve(lines, lines.modes, _polished(lines, lines.modes, template[None], peak[None]))
    for _ in range(ROUNDS):
        found = _solve(lines, found.data, _polished(lines, *_without_air(lines, found), found.velocities))
    return found


def _along_best_line(lines: Lines, single: Solution) -> Solution:
    """Momentum makes the second velocity a multiple of the first, so only that factor has to be scanned."""
    first = single.velocities[0] - np.average(single.velocities[0], weights=lines.weight)
    spread = np.sqrt(np.average(first**2, weights=lines.weight)) + 1e-6
    weight = lines.weight[:, None].astype(np.float32)
    own, residual = weight * lines.phases(first), weight * (single.data - single.model) * lines.phases(-lines.at_rest)
    largest, total = min(1 / MASS_RATIOS[0], lines.reach / (2 * spread)), lines.weight.sum()
    residual -= own * np.sum(lines.phases(-first) * residual, axis=0) / total  # what the first star's spectrum can fit
    spacing = min(1 / spread, 0.2)
    factors = np.arange(1 / MASS_RATIOS[1], max(largest, 1 + spacing), spacing)
    back, advance, gains = lines.phases(factors[0] * first), lines.phases(spacing * first), []
    for _ in factors:
        # What the first star's spectrum cannot take up of the second's, with a prior worth one epoch.
        information = 1 + total - np.abs(np.einsum("nk,nk->k", own, back)) ** 2 / total
        gains.append(np.sum(np.abs(np.einsum("nk,nk->k", residual, back)) ** 2 / information))
        back *= advance
    return _solve(lines, single.data, np.array([first, -factors[np.argmax(gains)] * first]))


def _without_air(lines: Lines, found: Solution) -> tuple[np.ndarray, np.ndarray]:
    """The data less the observer's frame, and the stars with no velocity. Its own noise would pin an epoch."""
    return found.data - found.others[-1], found.others[:-1] * lines.phases(lines.at_rest)


def _refined(lines: Lines, found: Solution, rounds: int, say: float = ECLIPSE) -> Solution:
    """Scan each epoch's two velocities together, which also mends labels that are swapped.

    `say` is the most χ² with which the depths of the lines can vote on which twin is which. An eclipse reverses them.
    """
    doubtful = found.doubtful
    for _ in range(rounds):
        data, stars = _without_air(lines, found)
        first, second = (_trials(lines, each) for each in found.velocities)
        line = _Line.through(*found.velocities[:, lines.weight > 0])
        off = line._replace(scatter=NODES_PER_LSF_WIDTH).chi2(first[:, None], second)
        variance = found.misfit / (2 * lines.modes.size) / np.maximum(lines.weight, 1e-6)
        # Whatever else is unexplained can mimic a faint star, so a peak off the line must be of about the right depth.
        price = np.maximum(variance, np.sum(np.abs(found.spectra[:2]) ** 2, axis=1).min() / 2 / OFF_THE_LINE)
        costs = (_surface(lines, row, stars[:, n], first, second) + price[n] * off for n, row in enumerate(data))
        lowest = np.array([_lowest(cost, first, second) for cost in costs])
        velocities = _polished(lines, data, stars, lowest.T)
        if found.ratio:
            pairs = velocities, _polished(lines, data, stars, velocities[::-1])
            own, swapped = (np.sum(np.abs(data - np.sum(stars * lines.phases(v), axis=0)) ** 2, axis=1) for v in pairs)
            cost = np.clip((swapped - own) / variance, -say, say)
            for sign, pair in zip((-1, 1), pairs, strict=True):
                cost += sign * (line.chi2(pair[0], pair[1], lines.weight) + _jumps(lines, found.velocities, pair))
            velocities = np.where(cost >= 0, *pairs)
            apart = np.abs(np.subtract(*velocities)) > NODES_PER_LSF_WIDTH
            doubtful = float(np.average(apart & (np.abs(cost) < DECISIVE), weights=lines.weight > 0))
        ratio = found.ratio and found.ratio * _depth_ratio(lines, data, stars * lines.phases(velocities))
        found = _solve(lines, found.data, velocities, ratio)._replace(doubtful=doubtful)
    return found


def _as_twins(lines: Lines, found: Solution) -> Solution:
    """For stars with like lines, a solution with one spectrum for both; for others, the one that was found.

    Several epochs with swapped labels shape two spectra, and so hold each other in place. One is too stiff for that.
    """
    (one, other), trials = found.spectra[:2], np.arange(-lines.reach, lines.reach + 1)
    sizes, likeness = np.linalg.norm(found.spectra[:2], axis=1), lines.correlation(other, one)[trials]
    if likeness.max() <= ALIKE * sizes.prod():
        return found
    velocities = found.velocities + np.array([[0], [trials[likeness.argmax()]]])
    ratio = min(sizes.min() / sizes.max(), MOST_EQUAL)
    by_depth = _refined(lines, _solve(lines, found.data, velocities[np.argsort(-sizes)], ratio), ROUNDS, np.inf)
    return _refined(lines, by_depth, ROUNDS)


def _depth_ratio(lines: Lines, data: np.ndarray, stars: np.ndarray) -> float:
    """By how much the second of these spectra, (star, epoch, frequency), needs more scaling than the first."""
    weighted, flat = (stars.conj() * lines.weight[:, None]).reshape(2, -1), stars.reshape(2, -1)
    first, second = np.linalg.lstsq((weighted @ flat.T).real, (weighted @ data.ravel()).real)[0]
    return float(second / first)


def _jumps(lines: Lines, present: np.ndarray, trial: np.ndarray) -> np.ndarray:
    """As a χ² with heavy tails: how far each epoch's trial separation lies from its neighbours' in time.

    Only neighbours count that are so near that the stars typically move little in between.
    """
    live, cost = np.flatnonzero(lines.weight), np.zeros(len(lines.weight))
    live = live[np.argsort(lines.bjd[live])]
    separation, tried = np.subtract(*present)[live], np.subtract(*trial)[live]
    gap, change = np.maximum(np.diff(lines.bjd[live]), 1e-6), np.abs(np.diff(separation))
    scale = np.hypot(gap * np.median((change / gap)[gap <= np.median(gap)]), 0.2)
    near = scale < separation.std() / 4
    for own, other in ((slice(1, None), slice(-1)), (slice(-1), slice(1, None))):
        cost[live[own]] += near * 3 * np.log1p(((tried[own] - separation[other]) / scale) ** 2 / 2)
    return cost


def _trials(lines: Lines, velocities: np.ndarray) -> np.ndarray:
    low, high = np.percentile(velocities[lines.weight > 0], [0, 100])
    room = (high - low) + 4 * NODES_PER_LSF_WIDTH
    return np.arange(int(max(low - room, -lines.reach)), int(min(high + room, lines.reach)) + 1)


def _surface(lines: Lines, data: np.ndarray, stars: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """One epoch's misfit, less a constant, for each pair of trial velocities, (first, second)."""
    (one, other), overlap = lines.correlation(data, stars), lines.correlation(*stars)
    return 2 * (overlap[second - first[:, None]] - one[first, None] - other[second])


def _lowest(cost: np.ndarray, first: np.ndarray, second: np.ndarray) -> tuple[int, int]:
    row, column = np.unravel_index(cost.argmin(), cost.shape)
    return first[row], second[column]


def _polished(lines: Lines, data: np.ndarray, stars: np.ndarray, velocities: np.ndarray) -> np.ndarray:
    """Gauss–Newton steps from whole nodes to fractions. `stars` are (star, epoch, frequency), with no velocity."""
    by_shift = -2j * np.pi / lines.size * np.arange(data.shape[1], dtype=np.float32)
    for _ in range(2):
        moved = stars * lines.phases(velocities)
        slopes = (moved * by_shift).transpose(1, 0, 2)
        matrix, pull = (slopes.conj() @ slopes.mT).real, (slopes.conj() @ (data - moved.sum(axis=0))[:, :, None]).real
        velocities = velocities + np.clip(np.linalg.pinv(matrix, 1e-6) @ pull, -0.5, 0.5)[:, :, 0].T
    return velocities
