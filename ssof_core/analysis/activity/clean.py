"""`rv_clean`: the velocities less what follows the activity scores, the process behind them, and the lines' shapes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from ssof_core.analysis.activity.process import Process, fit_process, with_follower
from ssof_core.analysis.activity.regression import SPARE_NIGHTS, NightlyMeans, regress
from ssof_core.analysis.activity.shared import score_names
from ssof_core.analysis.indicators.series import standardised
from ssof_core.config.model import ActivityConfig
from ssof_core.data.transit import in_transit
from ssof_core.data.velocities import Measurements, VelocityTable, night_numbers
from ssof_core.results.record import Rotation
from ssof_core.results.run import Run

ECCENTRIC_HARMONICS = 4
TREND_DEGREE = 2
PROCESS = ("process", "process_rate")  # These are the names of X and X′ among `Run.activity_terms`.
# These columns may take out what the scores leave. A Doppler shift changes none of them, so they hold no planet, and
# their noise is uncorrelated with that of the velocities, which are the best estimate of such a shift.
OF_THE_LINES = ("convection", "bis", "dtemp")
ONE_NIGHTS_OWN = 2 / 3  # A series is one night's own if that night holds this share of its variance.
UNKNOWN = 1e3  # This is the error of a missing value in a series of unit variance.


class _Cleaning(NamedTuple):
    activity: np.ndarray
    """(exposure,): the m/s to subtract from the velocities."""
    variance: np.ndarray
    terms: dict[str, float]
    rotation: tuple[float, float] | None


def clean_velocities(run: Run) -> Run:
    """Give a run its `rv_clean`, for which each instrument is cleaned by its own scores."""
    rv, variance, terms, rotations = run.rv.copy(), run.rv_err**2, dict[str, float](), list[Rotation]()
    eras = np.array([exposure.era for exposure in run.exposures])
    # A planet's shadow changes both the lines and the velocities, and is no activity. So transits count for nothing.
    outside = np.where(in_transit(run.config.transit, run.exposures), np.nan, 1)
    for instrument, rows in instruments_of(run):
        series = {
            name: ((each.value * outside)[rows], (each.error * outside)[rows])
            for name in (*score_names(run), *OF_THE_LINES)
            if (each := run.indicators.get(name))
        }
        scores = {name: _standardised(*each) for name, each in series.items() if spans_nights(each[0], run.bjd[rows])}
        if not scores.keys() - OF_THE_LINES or not run.config.activity.max_terms:
            continue
        error = (run.rv_err * np.nan_to_num(outside, nan=UNKNOWN))[rows]
        table = VelocityTable(
            bjd=run.bjd[rows], rv=run.rv[rows], rv_err=error, era=eras[rows].tolist(), indicators=scores
        )
        if (found := _cleaned(table, run.config.activity)) is None:
            continue
        rv[rows] -= found.activity
        variance[rows] += found.variance
        for name, slope in found.terms.items():
            per_unit = np.nanmedian(scores[name].error / series[name][1]) if name in scores else 1
            terms[term_label(run, instrument) + name] = float(slope * per_unit)
        if found.rotation:
            rotations.append(Rotation(instrument=instrument, period=found.rotation[0], period_err=found.rotation[1]))
    rotation = min(rotations, key=lambda each: each.period_err / each.period, default=None)
    return run.replace(rv_clean=rv, rv_clean_err=np.sqrt(variance), activity_terms=terms, rotation=rotation)


def instruments_of(run: Run) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each instrument that has velocities, with a mask of the exposures that give them."""
    names, known = np.array([info.instrument for info in run.exposures]), np.isfinite(run.rv)
    return ((name, known & (names == name)) for name in dict.fromkeys(names[known].tolist()))


def term_label(run: Run, instrument: str) -> str:
    """Give what stands before this instrument's names among `Run.activity_terms`."""
    return f"{instrument}:" if any(info.instrument != instrument for info in run.exposures) else ""


def _standardised(value: np.ndarray, error: np.ndarray) -> Measurements:
    value, error = standardised(value, error)
    return Measurements(value=np.nan_to_num(value), error=np.nan_to_num(error, nan=UNKNOWN))


def spans_nights(score: np.ndarray, bjd: np.ndarray) -> bool:
    """Say whether a series varies on many nights. To remove one night's, as of a flare, only erases a velocity."""
    if not (known := np.isfinite(score)).any():
        return False
    by_night = np.bincount(night_numbers(bjd[known]), (score[known] - np.median(score[known])) ** 2)
    return bool(by_night.max() < ONE_NIGHTS_OWN * by_night.sum())


def _cleaned(table: VelocityTable, config: ActivityConfig) -> _Cleaning | None:
    """Clean one instrument's table, whose indicators have unit variance. The result is None if nights are too few."""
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
    (name, first), *others = (each for each in means.items() if each[0] not in OF_THE_LINES)
    eras, error = tuple(table.era[n] for n in np.unique(night, return_index=True)[1]), first.weight**-0.5
    process = fit_process(
        VelocityTable(bjd=bjd, rv=first.value, rv_err=error, era=eras, column=name, indicators=dict(others))
    )
    followers = range(1 + len(others), len(means))
    for each in list(means.values())[followers.start :]:
        process = with_follower(process, each)

    measures, covariance = _measures(table, process, night, list(means.values()))
    trends = legvander(2 * time / np.ptp(time), TREND_DEGREE)[:, 1:]
    rotation = 1 / process.rotation[0] if process.rotation else 0.0
    nights = NightlyMeans(bjd, rv, 1 / total, nightly(measures), covariance, fixed, nightly(trends), rotation)
    fit = regress(nights, config.max_terms, last=frozenset(followers))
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
    """Give the scores with their noise filtered out and then X and X′, (exposure, measure), and nightly covariances.

    A score is its share of the process, plus as much of the rest, between nights and within them, as is no noise.
    """
    noise = np.transpose([1 / each.weight for each in means])
    true = process.jitters**2 / (process.jitters**2 + noise)
    scores = (process.mean @ process.coefficients.T + true * process.residuals)[night]
    for score, each, mean in zip(scores.T, table.indicators.values(), means, strict=True):
        within = np.where(each.weight > UNKNOWN**-2, each.value - mean.value[night], 0)
        chi2, freedom = within**2 @ each.weight, len(night) - len(noise)
        score += within * max(0, 1 - (freedom + 3 * np.sqrt(2 * freedom)) / max(chi2, 1e-30))
    own = np.broadcast_to(np.eye(3)[: len(PROCESS)], (len(noise), len(PROCESS), 3))
    response = np.concatenate([(1 - true)[:, :, None] * process.coefficients, own], axis=1)
    covariance = response @ process.covariance @ response.mT
    diagonal = np.arange(len(means))
    covariance[:, diagonal, diagonal] += true * noise
    return np.c_[scores, process.mean[night, : len(PROCESS)]], covariance
