"""Periodograms of the velocities, the indicators and the window."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.optimize import brentq

from ssof_core.data.base import Frozen, Vector
from ssof_core.data.display import html
from ssof_core.data.errors import InputError
from ssof_core.data.velocities import VelocityTable
from ssof_core.planets import Counted
from ssof_core.planets.choice import FALSE_ALARM, has_room
from ssof_core.planets.doubts import Witnesses, doubts, warnings_against
from ssof_core.planets.observations import LEAST_ERROR, rms_in_groups, stack
from ssof_core.planets.orbit import Request, fit_planets
from ssof_core.planets.posterior import Model
from ssof_core.planets.proposals import with_white_noise
from ssof_core.planets.screening import screened, visits, wild_rows
from ssof_core.planets.sinusoids import (
    Scan,
    about,
    effective_span,
    false_alarm,
    frequency_grid,
    highest_peaks,
    window_power,
)
from ssof_core.planets.summary import drift_warnings

FALSE_ALARM_PROBABILITIES = (0.05, 0.0228, 0.01, 0.0013)  # The second and the last are one-sided 2σ and 3σ.
PEAKS = 5  # This many peaks are listed for each series.
MOST_VALUES = 2**19  # Reorderings are taken in batches of about this many powers, which bounds the memory.
MOST_BOOTSTRAPS = 1_000_000


class Peak(Frozen):
    """A local maximum of the power."""

    period: float
    """The period in days."""
    power: float
    false_alarm: float | None = None
    """The chance of so high a peak anywhere in noise. It is never below 1 / (bootstraps + 1)."""


class FalseAlarmLevel(Frozen):
    """The power that the highest peak of noise exceeds with some probability."""

    probability: float
    power: float


class Periodogram(Frozen):
    """The periodogram of one series."""

    power: Vector
    """The share of χ² that a sinusoid removes, from 0 to 1, (frequency,)."""
    peaks: tuple[Peak, ...]
    """The highest peaks, by falling power."""
    levels: tuple[FalseAlarmLevel, ...] = ()
    """The levels that the number of bootstraps can resolve."""


class Periodograms(Frozen):
    """The periodograms of the velocities, the indicators and the window, on one grid."""

    format: Literal["ssof-periodogram"] = "ssof-periodogram"
    format_version: Literal[1, 2] = 2
    frequency: Vector
    """The trial frequencies, in cycles per day."""
    series: dict[str, Periodogram]
    """The periodogram of each column by its name: the velocities first, and then the indicators."""
    window: Periodogram
    bootstraps: int
    seed: int
    warnings: tuple[str, ...] = ()
    """What was mended in the table, and what speaks against the strongest signal."""

    def __repr__(self) -> str:
        name, first = next(iter(self.series.items()))
        return f"<Periodograms of {len(self.series)} series; {name} peaks at {first.peaks[0].period:.5g} d>"

    def _repr_html_(self) -> str:
        peaks = {name: each.peaks[0] for name, each in (*self.series.items(), ("window", self.window))}
        rows = [
            (name, f"{peak.period:.5g}", f"{peak.power:.3f}", f"{peak.false_alarm:.2g}" if peak.false_alarm else "")
            for name, peak in peaks.items()
        ]
        return html("Highest peaks", ("Series", "Period (d)", "Power", "False alarm"), rows)


def periodograms_of(
    table: VelocityTable,
    indicators: Sequence[str] | None,
    request: Request,
    bootstraps: int,
    seed: int,
    counted: Counted,
) -> Periodograms:
    """Mend the table, and give its periodograms. The arguments are those of the public `periodogram`."""
    if not 0 <= bootstraps <= MOST_BOOTSTRAPS or seed < 0:
        raise InputError(f"the seed and the number of bootstraps cannot be negative, nor that over {MOST_BOOTSTRAPS:,}")
    rows, frequency = screened(table), frequency_grid(table.bjd, request.min_period, request.max_period)
    rows = rows.less(wild_rows(rows.rows, rows.rows.rv) & (not request.keep_outliers))
    table = rows.rows
    if indicators is None:
        indicators = [name for name in table.indicators if name not in table.term_columns and has_enough(table, name)]
    names = dict.fromkeys([table.column, *indicators])
    for name in names:
        if not has_enough(table, name):
            raise InputError(f"{name} has too few values for a periodogram, which needs 3 and one per zero point")
    terms, warnings = _first_look(table, request)
    models = {name: series_model(table, name, terms if name == table.column else {}) for name in names}
    power = window_power(table.bjd, frequency)
    peaks = _peaks(frequency, power, lambda fine: window_power(table.bjd, fine), np.zeros(0), PEAKS)
    return Periodograms(
        frequency=frequency,
        series={
            name: periodogram_of(models[name], frequency, bootstraps, seed)
            for name in counted(list(names), "Periodograms")
        },
        window=Periodogram(power=power, peaks=peaks),
        bootstraps=bootstraps,
        seed=seed,
        warnings=(*rows.warnings, *warnings),
    )


def has_enough(table: VelocityTable, name: str, spare: int = 3) -> bool:
    """Say whether a series has this many values beyond one for each zero point."""
    group = table.zero_points[1][table.series(name).known]
    return len(group) >= len(set(group)) + spare


def series_model(table: VelocityTable, name: str, terms: dict[str, np.ndarray] | None = None, unit: float = 1) -> Model:
    """Model one series, divided by `unit`, by its zero points and the columns in `terms`, as if it were velocities."""
    known = table.series(name).known
    series, group = table.series(name).at(known), table.zero_points[1][known]
    least = np.full(len(group), LEAST_ERROR * (rms_in_groups(series.value, group) or 1))
    value, error = series.value / unit, (least if series.error is None else series.error) / unit
    alone = VelocityTable(
        bjd=table.bjd[known], rv=value, rv_err=error, instrument=group.astype(str).tolist(), column=name
    )
    return Model(stack(alone), terms={key: column[known] for key, column in (terms or {}).items()})


def analytic_level(model: Model, frequency: np.ndarray, probability: float) -> float:
    """Give the power that the highest peak of noise exceeds with this probability, by Baluev's (2008) bound.

    Exposures that share a night's noise count as fewer values, by how far each night's residuals add up.
    """
    data = model.data
    pull = Scan.white(data.time, 1 / data.variance, model.design, frequency).pull(data.value)
    count = len(pull)
    if data.repeating:
        as_one_each = np.sum(1 / data.variance) * (pull @ data.value) / np.sum(np.bincount(data.night, pull) ** 2)
        count = np.clip(as_one_each, data.night.max() + 1, count)
    trials = np.ptp(frequency) * effective_span(data.time)
    gain = brentq(lambda each: false_alarm(each, trials) - probability, 0, 100)
    freedom = count - model.design.shape[1] - 3  # The sinusoid takes two degrees, and the unknown variance one.
    return float(-np.expm1(-2 * gain / max(freedom, 1)))


def _first_look(table: VelocityTable, request: Request) -> tuple[dict[str, np.ndarray], list[str]]:
    """Fit one circular orbit, and give the trends and steps that it needs, with warnings about them and its period."""
    chooser = request.chooser(table)
    bins = visits(table, 1 / chooser.frequency[-1])
    means = table.binned(bins)
    if not has_room(request.start(means), 8) or not np.ptp(means.rv):
        return {}, []
    model = fit_planets(means, replace(request, circular=True), chooser, [], 1)
    warnings, name = list(drift_warnings(model, chooser)), f"the signal of {model.orbits[0].elements[0]:.5g} days"
    if chooser.false_alarm(model, 0) < FALSE_ALARM:
        against = doubts(model, 0, 0.0, None, Witnesses(means, chooser.frequency))
        warnings += warnings_against(name, chooser.rival_periods(model, 0), against)
    return {key: column[bins] for key, column in model.terms.items()}, warnings


def periodogram_of(
    model: Model, frequency: np.ndarray, bootstraps: int = 0, seed: int = 0, peaks: int = PEAKS
) -> Periodogram:
    """Give the power of a model's velocities, and judge it against reorderings that keep their jitter and nights."""
    data = model.data
    scan = Scan.white(data.time, 1 / data.variance, model.design, frequency)

    def power_of(values: np.ndarray, where: Scan = scan, tolerance: float = 1e-12) -> np.ndarray:
        pull = scan.pull(values)
        total = np.sum(pull**2 * data.variance, axis=-1, keepdims=True)
        return np.minimum(where.gain(pull / np.sqrt(np.where(total > 0, total, 1)), tolerance), 1)

    maxima = np.zeros(bootstraps)
    if bootstraps:
        noise, rng = with_white_noise(model).solution, np.random.default_rng(seed)
        white, size = (
            noise.covariance.whiten(noise.residual[:, None]),
            MOST_VALUES // max(len(frequency), len(data.time)),
        )
        for batch in np.array_split(maxima, -(-bootstraps // max(size, 1))):
            shuffled = np.repeat(white, len(batch), axis=1)
            for own in data.design.T > 0:
                shuffled[own] = rng.permuted(shuffled[own], axis=0)
            batch[:] = power_of(noise.covariance.colour(shuffled).T, tolerance=1e-4).max(axis=1)
    levels = tuple(
        FalseAlarmLevel(probability=chance, power=np.quantile(maxima, 1 - chance, method="weibull"))
        for chance in FALSE_ALARM_PROBABILITIES
        if chance * bootstraps >= 1
    )
    power = power_of(data.value)
    highest = _peaks(frequency, power, lambda fine: power_of(data.value, scan.at(fine)), maxima, peaks)
    return Periodogram(power=power, peaks=highest, levels=levels)


def _peaks(
    frequency: np.ndarray,
    power: np.ndarray,
    power_at: Callable[[np.ndarray], np.ndarray],
    maxima: np.ndarray,
    count: int,
) -> tuple[Peak, ...]:
    peaks = []
    for n in highest_peaks(power, 2 * count):
        refined = power_at(fine := about(frequency, n))
        # The bootstraps saw only the grid, so it is the power on the grid that they judge.
        chance = (1 + np.sum(maxima >= power[n])) / (1 + len(maxima)) if len(maxima) else None
        peaks.append(Peak(period=1 / fine[refined.argmax()], power=refined.max(), false_alarm=chance))
    return tuple(sorted(peaks, key=lambda peak: -peak.power)[:count])
