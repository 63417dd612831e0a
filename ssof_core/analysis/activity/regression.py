"""Which measures of activity the nightly velocities follow, with planets and a trend fitted alongside.

A planet changes no score, but over a few dozen nights it resembles one by chance. So known planets, any clear
sinusoid and any trend are fitted too, and a measure is removed only if BIC and cross-validation both favour it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from ssof_core.planets.sinusoids import SHORTEST_PERIOD, Scan, about, frequency_grid, transform

SPARE_NIGHTS = 6  # A fit needs this many more nights than it has coefficients.
MOST_SINUSOIDS = 4
MOST_ADDED_SCATTER = 1.02  # Removing activity may raise the velocities' scatter by this factor at most.
LIKE_ROTATION = 0.4  # No sinusoid is sought of which the rotation's first two harmonics explain this share.
SAME_SINUSOID = 0.9  # Two sinusoids are one signal if the square of their correlation is above this.
STEADY_WEIGHTS = 1e-3  # The fit of the jitter stops once no weight changes by this share.

Choice = frozenset[int]


class NightlyMeans(NamedTuple):
    """The nightly means of the velocities and the regressors.

    Exposures of one night are not independent evidence about a slow signal.
    """

    time: np.ndarray
    rv: np.ndarray
    variance: np.ndarray
    measures: np.ndarray
    """(night, measure): the series of activity that may be removed."""
    measure_covariance: np.ndarray
    """(night, measure, measure): the covariance of their errors."""
    fixed: np.ndarray
    """(night, column): what is always fitted, and stays in the velocities."""
    trends: np.ndarray
    """(night, power of time): fitted if the velocities ask for them."""
    rotation: float
    """The star's frequency in cycles a day, or 0. No sinusoid is sought at it, at twice it or at their aliases."""


class Regression(NamedTuple):
    """One fit of the nightly velocities. The `coefficients` and their `covariance` are of the chosen measures."""

    chosen: list[int]
    """The measures, by their index."""
    trends: list[int]
    """The trends that were fitted, by their index."""
    coefficients: np.ndarray
    covariance: np.ndarray
    weight: np.ndarray
    bic: float
    left_out: np.ndarray
    """Each night's residual when it is left out of the fit."""


def regress(nights: NightlyMeans, most: int, last: Choice = frozenset()) -> Regression:
    """Find the best choice of up to `most` measures, by steps, once with the measures first and once with sinusoids.

    The measures in `last` are noisy ones. They may only join that choice afterwards, since by chance they would often
    displace a precise measure that they resemble.
    """
    search = _Stepwise(nights, last)
    plain = search.extend(frozenset(), most=0)
    ends = [search.extend(start, most) for start in (frozenset(), plain)]
    tried = {*ends, *(each for end in ends for each in search.neighbours(end, most))}
    by_bic = sorted(tried, key=lambda each: search.fit(each).bic)
    best = next((each for each in by_bic if _is_better(nights, search.fit(each), search.fit(plain))), plain)
    for larger in (frozenset({n}) for n in sorted(last)):
        if search.allows(best | larger, most) and _is_better(nights, search.fit(best | larger), search.fit(best)):
            best = search.extend(best | larger, most)  # With less scatter left, a planet may show.
    return search.fit(best)


class _Stepwise:
    """A search among choices, which number the measures first, then the trends, then the sinusoids as found."""

    def __init__(self, nights: NightlyMeans, barred: Choice) -> None:
        self._nights, self._barred, self._fits = nights, barred, dict[Choice, Regression]()
        self._sought = set[Choice]()
        self._measures = nights.measures.shape[1]
        self._first_sinusoid = self._measures + nights.trends.shape[1]
        self._columns = [column[:, None] for column in np.c_[nights.measures, nights.trends].T]
        self._room = len(nights.time) - nights.fixed.shape[1] - SPARE_NIGHTS

    def extend(self, choice: Choice, most: int) -> Choice:
        """Improve a choice step by step, and go on with one more sinusoid for as long as that pays."""
        choice = self._descend(choice, most)
        for _ in range(MOST_SINUSOIDS):
            self._seek_sinusoid(choice)
            if (larger := self._descend(choice, most)) == choice:
                break
            choice = larger
        for sinusoid in [n for n in choice if n >= self._first_sinusoid]:  # Its period depends on the others.
            self._seek_sinusoid(choice - {sinusoid})
            choice = self._descend(choice, most)
        return choice

    def _seek_sinusoid(self, beside: Choice) -> None:
        if beside not in self._sought:
            self._sought.add(beside)
            self._columns.append(_strongest_sinusoid(self._nights, self._design(beside), self.fit(beside).weight))

    def neighbours(self, choice: Choice, most: int) -> Iterator[Choice]:
        """Yield the choices that have one column more, one fewer, or one in place of another.

        A sinusoid replaces only a measure, a trend or the sinusoid that is most like it, and one that is nearly the
        same as a chosen one is never added beside it. Trying every pair took seconds for an eccentric planet.
        """
        sinusoids = [n for n in choice if n >= self._first_sinusoid]
        for new in (n for n in range(len(self._columns)) if n not in self._barred):
            changes = [{new}, *({new, old} for old in choice if new not in choice)]
            if new >= self._first_sinusoid and sinusoids and new not in choice:
                alike = {old: _likeness(self._columns[old], self._columns[new]) for old in sinusoids}
                like = max(alike, key=alike.__getitem__)
                changes = (
                    [{new, like}]
                    if alike[like] > SAME_SINUSOID
                    else [each for each in changes if not each & {*sinusoids} - {like}]
                )
            yield from (choice ^ change for change in changes if self.allows(choice ^ change, most))

    def allows(self, choice: Choice, most: int) -> bool:
        size = sum(self._columns[n].shape[1] for n in choice)
        return sum(n < self._measures for n in choice) <= most and size <= self._room

    def fit(self, choice: Choice) -> Regression:
        if choice not in self._fits:
            chosen = sorted(n for n in choice if n < self._measures)
            trends = sorted(n - self._measures for n in choice if self._measures <= n < self._first_sinusoid)
            self._fits[choice] = _fit(self._nights, self._design(choice), chosen, trends)
        return self._fits[choice]

    def _descend(self, choice: Choice, most: int) -> Choice:
        while (best := min([choice, *self.neighbours(choice, most)], key=lambda each: self.fit(each).bic)) != choice:
            choice = best
        return choice

    def _design(self, choice: Choice) -> np.ndarray:
        return np.hstack([*(self._columns[n] for n in sorted(choice)), self._nights.fixed])


def _likeness(first: np.ndarray, second: np.ndarray) -> float:
    """Give the squared correlation of two sinusoids at the best phase, from their cosines and sines."""
    return float(np.abs(np.vdot(first[:, :2] @ [1, 1j], second[:, :2] @ [1, 1j]) / len(first)) ** 2)


def _is_better(nights: NightlyMeans, fit: Regression, plain: Regression) -> bool:
    """Say whether a fit beats a plainer one in BIC and in cross-validation, and leaves no more scatter than before.

    Among few nights a score and a chance sinusoid can prop each other up, which the last test catches.
    """
    root = np.sqrt(plain.weight)
    both = root[:, None] * np.c_[nights.rv, nights.rv - nights.measures[:, fit.chosen] @ fit.coefficients]
    kept = root[:, None] * np.c_[nights.fixed, nights.trends[:, fit.trends]]
    before, after = np.linalg.norm(both - kept @ np.linalg.lstsq(kept, both)[0], axis=0)
    predicts = plain.weight @ fit.left_out**2 <= plain.weight @ plain.left_out**2
    return bool(fit.bic < plain.bic and predicts and after <= MOST_ADDED_SCATTER * before)


def _fit(nights: NightlyMeans, design: np.ndarray, chosen: list[int], trends: list[int]) -> Regression:
    """Fit by least squares with a jitter. A night counts for less where the chosen measures are poorly known."""
    count = len(chosen)
    sinusoids = (design.shape[1] - count - len(trends) - nights.fixed.shape[1]) // 3
    unknown, jitter, variance = nights.measure_covariance[:, chosen][:, :, chosen], 0.0, nights.variance
    ridge = np.diag(1e-12 * (1 / variance) @ design**2 + 1e-30)  # Columns may be alike, or empty.
    for _ in range(6):
        weight = 1 / (variance + jitter)
        weighted = design.T * weight
        covariance = np.linalg.inv(weighted @ design + ridge)
        solver = covariance @ weighted
        coefficients = solver @ nights.rv
        residual = nights.rv - design @ coefficients
        freedom = np.maximum(1 - np.vecdot(design, solver.T), 1e-6)
        variance = nights.variance + unknown @ coefficients[:count] @ coefficients[:count]
        jitter = max(0.0, weight**2 @ (residual**2 - freedom * variance) / (weight**2 @ freedom))
        if np.abs(weight * (variance + jitter) - 1).max() < STEADY_WEIGHTS:
            break
    search = 2 * np.log(max(np.ptp(nights.time), 2.0) / SHORTEST_PERIOD)
    bic = weight @ residual**2 - np.log(weight).sum() + search * sinusoids
    bic += (count + len(trends) + 2 * sinusoids) * np.log(len(design))
    # Two like measures could fit the noise with large coefficients that cancel.
    bic += coefficients[:count] ** 2 @ np.var(design[:, :count], axis=0) / max(np.var(nights.rv), np.mean(variance))
    return Regression(chosen, trends, coefficients[:count], covariance[:count, :count], weight, bic, residual / freedom)


def _strongest_sinusoid(nights: NightlyMeans, design: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Give the best sinusoid's cosine, its sine, and its change with frequency for later fits to adjust, (night, 3)."""
    root, time = np.sqrt(weight)[:, None], nights.time - nights.time.mean()
    turns = 2 * np.pi * nights.rotation * np.outer(time, [1, 2])
    harmonics = (root * orth(root * np.c_[np.cos(turns), np.sin(turns)])).T
    frequency = frequency_grid(time, SHORTEST_PERIOD, np.ptp(time))
    for _ in range(2):  # The second pass is a fine one about the peak.
        scan = Scan.white(time, weight, design, frequency)
        likeness = np.sum(np.abs(transform(time, harmonics, frequency)) ** 2, axis=0) / weight.sum()
        peak = int(np.argmax(scan.gain(scan.pull(nights.rv)) * (likeness < LIKE_ROTATION)))
        angle, frequency = 2 * np.pi * time * frequency[peak], about(frequency, peak)
    waves = np.c_[np.cos(angle), np.sin(angle)]
    cos, sin = np.linalg.lstsq(root * np.c_[waves, design], root[:, 0] * nights.rv)[0][:2]
    return np.c_[waves, time / np.ptp(time) * (waves @ [sin, -cos]) / max(np.hypot(cos, sin), 1e-30)]
