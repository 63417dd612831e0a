"""`rv_clean`: the velocities less what follows the activity scores, and the process in time behind them."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from ssof_core.analysis.activity.process import Process, fit_process
from ssof_core.analysis.activity.regression import SPARE_NIGHTS, Nights, regress
from ssof_core.analysis.activity.shared import score_names
from ssof_core.config.model import ActivityConfig
from ssof_core.data.velocities import Measurements, VelocityTable, night_numbers
from ssof_core.results.record import Rotation
from ssof_core.results.run import Run

ECCENTRIC_HARMONICS = 4
TREND_DEGREE = 2
PROCESS = ("process", "process_rate")  # the names of X and X′ among `Run.activity_terms`
ONE_NIGHTS_OWN = 2 / 3  # share of a score's variance
UNKNOWN = 1e3  # the error of a missing score, which has unit variance


class _Cleaning(NamedTuple):
    activity: np.ndarray
    """(exposure,): m/s."""
    variance: np.ndarray
    terms: dict[str, float]
    rotation: tuple[float, float] | None


def clean_velocities(run: Run) -> Run:
    """Each instrument is cleaned by its own scores."""
    rv, variance, terms, rotations = run.rv.copy(), run.rv_err**2, dict[str, float](), list[Rotation]()
    instruments = np.array([exposure.instrument for exposure in run.exposures])
    eras = np.array([exposure.era for exposure in run.exposures])
    for instrument in dict.fromkeys(instruments.tolist()):
        rows = (instruments == instrument) & np.isfinite(run.rv)
        scores = {
            name: Measurements(
                value=np.nan_to_num(each.value[rows]), error=np.nan_to_num(each.error[rows], nan=UNKNOWN)
            )
            for name in score_names(run)
            if _spans_nights((each := run.indicators[name]).value[rows], run.bjd[rows])
        }
        if not scores or not run.config.activity.max_terms:
            continue
        table = VelocityTable(
            bjd=run.bjd[rows], rv=run.rv[rows], rv_err=run.rv_err[rows], era=eras[rows].tolist(), indicators=scores
        )
        if (found := _cleaned(table, run.config.activity)) is None:
            continue
        rv[rows] -= found.activity
        variance[rows] += found.variance
        label = f"{instrument}:" if len(set(instruments)) > 1 else ""
        terms |= {label + name: value for name, value in found.terms.items()}
        if found.rotation:
            rotations.append(Rotation(instrument=instrument, period=found.rotation[0], period_err=found.rotation[1]))
    rotation = min(rotations, key=lambda each: each.period_err / each.period, default=None)
    return run.replace(rv_clean=rv, rv_clean_err=np.sqrt(variance), activity_terms=terms, rotation=rotation)


def _spans_nights(score: np.ndarray, bjd: np.ndarray) -> bool:
    """A score of one night, such as a flare or the wettest, shows no rotation, and would only erase that velocity."""
    if not (known := np.isfinite(score)).any():
        return False
    by_night = np.bincount(night_numbers(bjd[known]), (score[known] - np.median(score[known])) ** 2)
    return bool(by_night.max() < ONE_NIGHTS_OWN * by_night.sum())


def _cleaned(table: VelocityTable, config: ActivityConfig) -> _Cleaning | None:
    """The table's indicators are the scores. None if there are too few nights."""
    group, weight = table.zero_points[1], table.rv_err**-2
    night = np.unique(night_numbers(table.bjd) * (group.max() + 1) + group, return_inverse=True)[1]
    total = np.bincount(night, weight)

    def nightly(values: np.ndarray) -> np.ndarray:
        return np.transpose([np.bincount(night, weight * each) / total for each in np.transpose(values)])

    time, offsets = table.bjd - table.bjd.mean(), np.eye(group.max() + 1)[group]
    angles = [
        2 * np.pi * time * harmonic / planet.period
        for planet in config.planets
        for harmonic in range(1, 1 + (ECCENTRIC_HARMONICS if planet.eccentric else 1))
    ]
    fixed = nightly(np.column_stack([offsets, *np.cos(angles), *np.sin(angles)]))
    if len(total) <= fixed.shape[1] + SPARE_NIGHTS:
        return None
    bjd, rv = nightly(np.c_[table.bjd, table.rv]).T
    means = {name: each.means(night) for name, each in table.indicators.items()}
    (name, first), *others = means.items()
    eras, error = tuple(table.era[n] for n in np.unique(night, return_index=True)[1]), first.weight**-0.5
    process = fit_process(
        VelocityTable(bjd=bjd, rv=first.value, rv_err=error, era=eras, column=name, indicators=dict(others))
    )

    measures, covariance = _measures(table, process, night, list(means.values()))
    trends = legvander(2 * time / np.ptp(time), TREND_DEGREE)[:, 1:]
    rotation = 1 / process.rotation[0] if process.rotation else 0.0
    nights = Nights(bjd, rv, 1 / total, nightly(measures), covariance, fixed, nightly(trends), rotation)
    fit = regress(nights, config.max_terms)
    # Nothing tells how much of a zero point, or of a trend that was fitted, is activity. So they stay as they are.
    kept, root = np.c_[offsets, trends[:, fit.trends]], np.sqrt(weight)[:, None]
    chosen = measures[:, fit.chosen] - kept @ np.linalg.lstsq(root * kept, root * measures[:, fit.chosen])[0]
    covariance = covariance[:, fit.chosen][:, :, fit.chosen]
    variance = (covariance @ fit.coefficients @ fit.coefficients)[night] + np.sum(chosen @ fit.covariance * chosen, 1)
    terms = dict(zip(np.array([*means, *PROCESS])[fit.chosen].tolist(), fit.coefficients.tolist(), strict=True))
    return _Cleaning(chosen @ fit.coefficients, variance, terms, process.rotation)


def _measures(
    table: VelocityTable, process: Process, night: np.ndarray, means: list[Measurements]
) -> tuple[np.ndarray, np.ndarray]:
    """The scores with their noise filtered out, then X and X′: (exposure, measure), and each night's covariance.

    A score is its share of the process, plus as much of the rest, between nights and within them, as is no noise.
    """
    noise = np.transpose([1 / each.weight for each in means])
    true = process.jitters**2 / (process.jitters**2 + noise)
    scores = (process.mean @ process.coefficients.T + true * process.residuals)[night]
    for score, each, mean in zip(scores.T, table.indicators.values(), means, strict=True):
        within = each.value - mean.value[night]
        chi2, freedom = within**2 @ each.weight, len(night) - len(noise)
        score += within * max(0, 1 - (freedom + 3 * np.sqrt(2 * freedom)) / max(chi2, 1e-30))
    own = np.broadcast_to(np.eye(3)[: len(PROCESS)], (len(noise), len(PROCESS), 3))
    response = np.concatenate([(1 - true)[:, :, None] * process.coefficients, own], axis=1)
    covariance = response @ process.covariance @ response.mT
    diagonal = np.arange(len(means))
    covariance[:, diagonal, diagonal] += true * noise
    return np.c_[scores, process.mean[night, : len(PROCESS)]], covariance
