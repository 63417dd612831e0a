"""Each night's zero point of one instrument, from the velocities of the other stars.

The model is rv = the star's offset + the zero point + the star's own signal + noise, after Tal-Or et al. (2019) and
Trifonov et al. (2020). A star's own signal counts as noise, of the size by which it scatters about the other stars, so
planets' hosts and active stars weigh little.

The zero point is built up on three time scales: between steps, by month, and by night. On each, the value of the
longer scale is the prior, whose width is how much different stars vary together. So a night with few stars leans on
its neighbours and gets a larger error, and where the stars have nothing in common, nothing is taken out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ssof_core.analysis.significance import CONFIRMED, robust_sigma, sigmas
from ssof_core.data.velocities import night_numbers

FEWEST_NIGHTS = 5  # A star needs this many to show that it is quiet, as in Tal-Or et al.
MONTH = 30.0  # The slow part of the zero point is averaged over this many days.
TYPICAL_SCATTER = 1.0  # If no two stars share a night, the zero point's error is taken to be HARPS's scatter, in m/s.
OUTLIER_SIGMAS = 3.0
ROUNDS = 100
STEP_NIGHTS = 10  # A step is judged by this many nights on each side of it.


class SurveyVelocities(NamedTuple):
    """Velocities of many stars on one instrument, each (exposure,)."""

    star: np.ndarray
    """The index of each exposure's star."""
    bjd: np.ndarray
    rv: np.ndarray
    """The velocities in m/s, about any offset for each star."""
    rv_err: np.ndarray
    trusted: np.ndarray
    """Whether each exposure may help to correct other stars."""

    def at(self, rows: Sequence[int]) -> "SurveyVelocities":
        return SurveyVelocities(*(each.take(rows) for each in self))


class ZeroPoints(NamedTuple):
    """The zero points of one instrument, in m/s."""

    nzp: np.ndarray
    """The zero point of each exposure's night, from all stars but its own, (exposure,)."""
    nzp_err: np.ndarray
    nights: np.ndarray
    """Each night's mean BJD, zero point from all stars, error, and count of the stars that measured it, (night, 4)."""
    steps: list[tuple[float, float, float]]
    """For each jump: the BJD of the first night after it, its size and the error of that."""
    offsets: dict[int, float]
    """The mean velocity, after the correction, of each star that helped."""


class _Means(NamedTuple):
    """One row for each star on each night."""

    star: np.ndarray
    night: np.ndarray
    rv: np.ndarray
    variance: np.ndarray
    votes: np.ndarray


class _Fit(NamedTuple):
    others: np.ndarray
    """The zero point of each row, from the other stars."""
    others_variance: np.ndarray
    whole: np.ndarray
    """The zero point of each row, from all stars."""
    whole_variance: np.ndarray
    offset: np.ndarray
    """The offset of each star."""
    weight: np.ndarray
    """The inverse of each row's variance about the true zero point, or 0 if it has no vote."""


def fit_zero_points(series: SurveyVelocities) -> ZeroPoints:
    """Measure the nightly zero points, and find their steps."""
    night, (stars, star) = night_numbers(series.bjd), np.unique(series.star, return_inverse=True)
    date = np.bincount(night, series.bjd) / np.bincount(night)
    _, first, row = np.unique(star * len(date) + night, return_index=True, return_inverse=True)
    weight = np.bincount(row, series.rv_err**-2)
    votes = series.trusted[first] & (np.bincount(star[first]) >= FEWEST_NIGHTS)[star[first]]
    means = _Means(
        star[first], night[first], np.bincount(row, series.rv / series.rv_err**2) / weight, 1 / weight, votes
    )

    fit = _fit(means, date, [])
    if steps := _find_steps(means, fit, date):
        fit = _fit(means, date, [place for place, _, _ in steps])
    one_row = np.unique(means.night, return_index=True)[1]
    nights = np.c_[date, fit.whole[one_row], np.sqrt(fit.whole_variance[one_row]), np.bincount(means.night, votes)]
    return ZeroPoints(
        fit.others[row],
        np.sqrt(fit.others_variance[row]),
        nights,
        [(float(date[place]), size, error) for place, size, error in sorted(steps)],
        {int(stars[n]): float(fit.offset[n]) for n in np.unique(means.star[votes])},
    )


def _fit(means: _Means, date: np.ndarray, steps: Sequence[int]) -> _Fit:
    """Fit the zero points, and each star's offset and own scatter, in turn. `steps` are the nights after a jump."""
    stretch = np.searchsorted(sorted(steps), np.arange(len(date)), side="right")
    month = np.cumsum(np.r_[False, (np.diff(date // MONTH) > 0) | (np.diff(stretch) > 0)])
    bins = [stretch] * bool(steps) + [month, np.arange(len(date))]
    scales = [_Scale(means.star, each[means.night]) for each in bins]

    def by_star(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return np.bincount(means.star, values * weight) / np.bincount(means.star, weight)

    nights = np.bincount(means.star)
    offset, noise = by_star(means.rv, 1 / means.variance), means.variance
    own = by_star((means.rv - offset[means.star]) ** 2, 1 / means.variance)
    for _ in range(ROUNDS):
        # A scatter that is measured on n nights is on average too small by this factor.
        cautious = own * (nights - 1) / np.maximum(nights - 3, 1)
        rv, found = means.rv - offset[means.star], np.zeros((2, 2, len(noise)))
        for scale in scales:
            found = scale.refined(means._replace(rv=rv, variance=noise), cautious, *found)
        (others, whole), (others_variance, whole_variance) = found
        expected = means.variance + own[means.star] + others_variance
        square = (rv - others) ** 2
        noise = means.variance + np.maximum(0, square / OUTLIER_SIGMAS**2 - expected)
        offset = offset + by_star(rv - whole, 1 / (noise + own[means.star] + others_variance))
        excess = np.minimum(square, OUTLIER_SIGMAS**2 * expected) * (nights / np.maximum(nights - 1, 1))[means.star]
        own = np.maximum(0, (own + by_star(excess - means.variance - others_variance, expected**-2)) / 2)
    return _Fit(others, others_variance, whole, whole_variance, offset, means.votes / (noise + cautious[means.star]))


class _Scale:
    """One time scale, on which the rows fall into bins."""

    def __init__(self, star: np.ndarray, bins: np.ndarray) -> None:
        _, first, self._cell = np.unique(star * (bins.max() + 1) + bins, return_index=True, return_inverse=True)
        self._star, self._bin = star[first], bins[first]

    def refined(self, means: _Means, own: np.ndarray, prior: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Refine the longer scale's zero points and their variances by the stars in each bin.

        Each is (2, row): first from the stars other than a row's own, and then from all. `own` is the variance of each
        star's own signal, which may be slow and so does not average out in a bin.
        """
        total = np.bincount(self._cell, 1 / means.variance)
        rv, left = (np.bincount(self._cell, each / means.variance) / total for each in (means.rv, means.rv - prior[0]))
        weight = (np.bincount(self._cell, means.votes) > 0) / (1 / total + own[self._star])
        if np.any(np.bincount(self._bin, weight > 0) > 1):
            # The zero point's variance on this scale comes from products of two different stars, so that no star's own
            # signal passes for it. Its error is added, since too narrow a prior does more harm than too wide a one.
            pairs, products = (each @ self._sums(each)[0] for each in (weight, weight * left))
            variance = variance + max(0, products / pairs) + np.sqrt(2 / pairs)
        else:
            weight, variance = 0 * weight, variance + TYPICAL_SCATTER**2 / 2
        information = 1 / variance + self._sums(weight)[:, self._cell]
        return np.array([prior / variance + self._sums(weight * rv)[:, self._cell], np.ones_like(prior)]) / information

    def _sums(self, values: np.ndarray) -> np.ndarray:
        """Sum a value of each star in each bin over the bin's other stars, and over all of them."""
        whole = np.bincount(self._bin, values)[self._bin]
        return np.array([whole - values, whole])


def _find_steps(means: _Means, fit: _Fit, date: np.ndarray) -> list[tuple[int, float, float]]:
    """Find where the zero point jumps: the night after each jump, its size and its error, the clearest first.

    Only nights with two stars count, since one star's jump may be its own. A jump must stand out from the like
    differences elsewhere in the series, so a zero point that wanders slowly shows none.
    """
    [nights] = np.nonzero(np.bincount(means.night, means.votes) > 1)
    if len(nights) < STEP_NIGHTS:
        return []
    weight: np.ndarray = np.bincount(means.night, fit.weight)[nights]
    value = np.bincount(means.night, fit.weight * (means.rv - fit.offset[means.star]))[nights] / weight
    scatter = robust_sigma(np.diff(value)) / np.sqrt(2)
    weight = 1 / (1 / weight + max(0, scatter**2 - np.median(1 / weight)))
    threshold, steps, cuts = sigmas(len(nights), chance=CONFIRMED), list[tuple[int, float, float]](), [0, len(nights)]
    while True:
        size, error = _jumps(value, weight, cuts)
        place = int(np.abs(size / error).argmax())
        cuts = sorted([*cuts, place])
        rest = np.divide(*_jumps(value, weight, cuts))
        wander = max(1, float(robust_sigma(rest)))
        if abs(size[place]) < threshold * wander * error[place]:
            return steps
        near = np.s_[max(0, place - STEP_NIGHTS) : place + STEP_NIGHTS]
        if _is_sudden(value[near], weight[near], date[nights[near]] - date[nights[place]]):
            steps.append((int(nights[place]), float(size[place]), float(wander * error[place])))


def _is_sudden(value: np.ndarray, weight: np.ndarray, days: np.ndarray) -> bool:
    """Tell whether a jump at day 0 fits these nights better than a steady drift does, by 2σ."""
    jump, drift = (np.polyfit(x, value, 1, w=np.sqrt(weight), full=True)[1].sum() for x in (1.0 * (days >= 0), days))
    return bool(jump + 4 < drift)


def _jumps(value: np.ndarray, weight: np.ndarray, cuts: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Compare the nights from each one on with those before it, never across a cut. Gives differences and errors."""
    here = np.arange(len(value))
    stretch = np.searchsorted(cuts, here, side="right")
    start = np.maximum(here - STEP_NIGHTS, np.array(cuts)[stretch - 1])
    end = np.minimum(here + STEP_NIGHTS, np.array(cuts)[stretch])
    total, weighted = (np.r_[0, np.cumsum(each)] for each in (weight, weight * value))
    lasting = (here - start > 2) & (end - here > 2)  # One or two odd nights are no step.
    before, after = (np.where(lasting, total[b] - total[a], 1) for a, b in ((start, here), (here, end)))
    size = (weighted[end] - weighted[here]) / after - (weighted[here] - weighted[start]) / before
    return np.where(lasting, size, 0), np.sqrt(1 / before + 1 / after)
