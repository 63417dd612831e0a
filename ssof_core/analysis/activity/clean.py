"""`rv_clean`: the velocities less what follows the shared activity scores.

A planet changes no score, but over a few dozen nights it resembles one by chance. So known planets, and any clear
sinusoid, are fitted at the same time, and a score is removed only if BIC and cross-validation both favour it.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ssof_core.analysis.activity.shared import PREFIX
from ssof_core.config.model import ActivityConfig
from ssof_core.data.velocities import night_numbers
from ssof_core.results.run import Run

SPARE_NIGHTS = 6  # beyond the number of coefficients
MOST_SINUSOIDS = 2
MOST_ADDED_SCATTER = 1.02
SHORTEST_PERIOD = 1.1  # days; nightly means alias anything shorter to a longer one
OVERSAMPLING = 8
ECCENTRIC_HARMONICS = 4

TIME_SCALES = np.array([1e-3, 0.1, 1, 2, 3, 4.5, 7, 10, 15, 25, 50, 150])  # days; the first is no memory at all
VARIANCES = np.geomspace(0.01, 10, 22)
PRECISE = 0.05  # error of a unit-variance score that needs no help
LARGEST_SERIES = 1500


class _Nights(NamedTuple):
    """Nightly means, since exposures of one night are not independent evidence about a slow signal."""

    time: np.ndarray
    rv: np.ndarray
    variance: np.ndarray


class _Fit(NamedTuple):
    coefficients: np.ndarray
    covariance: np.ndarray
    weight: np.ndarray
    deviance: float
    left_out: np.ndarray
    """Each night's residual when it is left out of the fit."""


def clean_velocities(run: Run) -> Run:
    rv, variance, terms = run.rv.copy(), run.rv_err**2, dict[str, float]()
    names = [name for name in run.indicators if name.startswith(PREFIX) and name.removeprefix(PREFIX).isdigit()]
    instruments = np.array([exposure.instrument for exposure in run.exposures])
    eras = np.array([exposure.era for exposure in run.exposures])
    for instrument in dict.fromkeys(instruments):
        rows = (instruments == instrument) & np.isfinite(run.rv)
        own = [name for name in names if np.isfinite(run.indicators[name].value[rows]).any()]
        if not own:
            continue
        bjd, weight = run.bjd[rows], run.rv_err[rows] ** -2
        offsets = (eras[rows][:, None] == np.unique(eras[rows])).astype(float)
        estimates = [smoothed(bjd, run.indicators[name].value[rows], run.indicators[name].error[rows]) for name in own]
        scores, score_variance = np.transpose(estimates, (1, 2, 0))
        # Centred within each era, so that every zero point stays as it is.
        scores = scores - offsets @ (offsets.T * weight @ scores / (weight @ offsets)[:, None])
        chosen, coefficients, covariance = _regress(bjd, run.rv[rows], weight, scores, offsets, run.config.activity)
        rv[rows] -= scores[:, chosen] @ coefficients
        variance[rows] += score_variance[:, chosen] @ coefficients**2
        variance[rows] += np.einsum("ni,ij,nj->n", scores[:, chosen], covariance, scores[:, chosen])
        label = f"{instrument}:" if len(set(instruments)) > 1 else ""
        terms |= {label + own[k]: float(value) for k, value in zip(chosen, coefficients, strict=True)}
    return run.replace(rv_clean=rv, rv_clean_err=np.sqrt(variance), activity_terms=terms)


def _regress(
    bjd: np.ndarray, rv: np.ndarray, weight: np.ndarray, scores: np.ndarray, offsets: np.ndarray, config: ActivityConfig
) -> tuple[list[int], np.ndarray, np.ndarray]:
    """Which scores to remove, their coefficients, and the covariance of those."""
    night = night_numbers(bjd)
    means = (np.arange(night.max() + 1)[:, None] == night) * weight
    total = means.sum(axis=1)
    means /= total[:, None]
    nights = _Nights(means @ (bjd - bjd[0]), means @ rv, 1 / total)
    planets = [
        _sinusoid(bjd - bjd[0], harmonic / planet.period)
        for planet in config.planets
        for harmonic in range(1, 1 + (ECCENTRIC_HARMONICS if planet.eccentric else 1))
    ]
    fixed, scores = means @ np.hstack([offsets, *planets]), means @ scores
    most = min(config.max_terms, scores.shape[1], len(total) - fixed.shape[1] - SPARE_NIGHTS)
    if most < 1:
        return [], np.zeros(0), np.zeros((0, 0))

    scan = _Scan(nights)
    subsets = [list(subset) for size in range(most + 1) for subset in combinations(range(scores.shape[1]), size)]
    found = [scan.best_fit(np.hstack([scores[:, subset], fixed])) for subset in subsets]
    plain = found[0][1]

    def scatter(rv: np.ndarray) -> float:
        root = np.sqrt(plain.weight)
        return float(np.linalg.norm(root * (rv - fixed @ np.linalg.lstsq(fixed * root[:, None], rv * root)[0])))

    def does_no_harm(subset: list[int], fit: _Fit) -> bool:
        """Among few nights a score and a chance sinusoid can prop each other up, and leave more scatter than before."""
        cleaned = nights.rv - scores[:, subset] @ fit.coefficients[: len(subset)]
        predicts = plain.weight @ fit.left_out**2 <= plain.weight @ plain.left_out**2
        return bool(predicts and scatter(cleaned) <= MOST_ADDED_SCATTER * scatter(nights.rv))

    allowed = [n for n, (_, fit) in enumerate(found) if does_no_harm(subsets[n], fit)]
    best = min(allowed, key=lambda n: found[n][0])
    fit, count = found[best][1], len(subsets[best])
    return subsets[best], fit.coefficients[:count], fit.covariance[:count, :count]


def _sinusoid(time: np.ndarray, frequency: float | np.ndarray) -> np.ndarray:
    phase = 2 * np.pi * np.multiply.outer(frequency, time)
    return np.stack([np.sin(phase), np.cos(phase)], axis=-1)


class _Scan:
    """Fits a design together with any sinusoids that pay for their search."""

    def __init__(self, nights: _Nights) -> None:
        self._nights = nights
        span = max(np.ptp(nights.time), 2.0)
        self._waves = _sinusoid(nights.time, np.arange(0.5 / span, 1 / SHORTEST_PERIOD, 1 / (OVERSAMPLING * span)))
        self._search_cost = 2 * np.log(span / SHORTEST_PERIOD)

    def best_fit(self, design: np.ndarray) -> tuple[float, _Fit]:
        """The lowest BIC, and its fit."""
        tried = []
        for added in range(MOST_SINUSOIDS + 1):
            fit = _fit_with_jitter(self._nights, design)
            tried.append((fit.deviance + design.shape[1] * np.log(len(design)) + added * self._search_cost, fit))
            if (
                added == MOST_SINUSOIDS
                or len(design) < design.shape[1] + 3 + SPARE_NIGHTS
                or tried[-1][0] > tried[0][0]
            ):
                break
            design = np.hstack([design, self._strongest(design, np.sqrt(fit.weight))])
        return min(tried, key=lambda pair: pair[0])

    def _strongest(self, design: np.ndarray, root: np.ndarray) -> np.ndarray:
        basis = np.linalg.qr(design * root[:, None])[0]
        waves = self._waves.transpose(0, 2, 1).reshape(-1, len(root)) * root
        waves = (waves - waves @ basis @ basis.T).reshape(-1, 2, len(root))
        (sine, cosine), (ss, cc) = (waves @ (root * self._nights.rv)).T, np.einsum("fkn,fkn->kf", waves, waves)
        sc = np.einsum("fn,fn->f", waves[:, 0], waves[:, 1])
        gain = (cc * sine**2 - 2 * sc * sine * cosine + ss * cosine**2) / (ss * cc - sc**2 + 1e-9 * (root @ root) ** 2)
        return self._waves[gain.argmax()]


def _fit_with_jitter(nights: _Nights, design: np.ndarray) -> _Fit:
    jitter = 0.0
    for _ in range(6):
        weight = 1 / (nights.variance + jitter)
        covariance = np.linalg.pinv(design.T * weight @ design, hermitian=True)
        coefficients = covariance @ (design.T * weight @ nights.rv)
        residual = nights.rv - design @ coefficients
        leverage = weight * np.einsum("ni,ij,nj->n", design, covariance, design)
        jitter = max(0.0, jitter + weight**2 @ (residual**2 - (1 - leverage) / weight) / (weight**2 @ (1 - leverage)))
    deviance = float(weight @ residual**2 - np.log(weight).sum())
    return _Fit(coefficients, covariance, weight, deviance, residual / np.maximum(1 - leverage, 1e-6))


def smoothed(bjd: np.ndarray, value: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mean and variance of a unit-variance score under the likeliest Matérn 5/2 process.

    Where the score is missing they are those of the prior.
    """
    known = np.isfinite(value) & (error > 0)
    if np.median(error[known]) < PRECISE or known.sum() > LARGEST_SERIES:
        return np.where(known, value, 0), np.where(known, error**2, 1)
    sigma, lag = error[known], np.sqrt(5) * np.abs(bjd[:, None] - bjd[known])

    def kernel(time_scale: float) -> np.ndarray:
        return (1 + lag / time_scale + (lag / time_scale) ** 2 / 3) * np.exp(-lag / time_scale)

    deviances = {}
    for time_scale in TIME_SCALES:
        power, axes = np.linalg.eigh(kernel(time_scale)[known] / np.outer(sigma, sigma))
        squares = (axes.T @ (value[known] / sigma)) ** 2
        for variance in VARIANCES:
            total = 1 + variance * np.maximum(power, 0)
            deviances[time_scale, variance] = np.sum(squares / total + np.log(total))
    time_scale, variance = min(deviances, key=deviances.__getitem__)
    cross = variance * kernel(time_scale)
    gain = np.linalg.solve(cross[known] + np.diag(sigma**2), cross.T).T
    return gain @ value[known], np.maximum(variance - np.sum(gain * cross, axis=1), 0)
