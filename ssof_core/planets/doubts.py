"""Reasons to think that a significant signal is no planet: the star's activity, the calendar, or its own changes."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr

from ssof_core.data.velocities import SECOND_STAR, Measurements, VelocityTable
from ssof_core.planets.choice import FALSE_ALARM, RARE, gain, has_room
from ssof_core.planets.kepler import keplerian
from ssof_core.planets.posterior import Model
from ssof_core.planets.proposals import detrending_scan, white_scan
from ssof_core.planets.sinusoids import SIDEREAL_DAY, YEAR, effective_span, false_alarm

Verdict = Literal["planet", "activity", "window", "unsure"]

CONDITIONS = re.compile(
    r"(.*_)?(airmass|snr|sn\d*|berv|bary\w*|exp_?time|texp|exposures|seeing|epoch|drift|nzp|moon\w*|water|pwv|order|"
    r"temperature|pressure|humidity|counts|n|id|no|index|night|flag)(_.*)?"
)
CHROMATIC = re.compile(r"(.*_)?crx(_.*)?")
FEWEST_VALUES = 12  # A periodogram needs this many values. With fewer nights it is made of the exposures themselves.
DIFFERENTIAL_ROTATION = 0.05  # Spots at different latitudes spread a rotation's harmonics by about this share.
CLOSEST_PAIR = 0.1  # Known neighbouring planets differ in period by more than this share.
SEASONS = 3  # The amplitude is compared among this many stretches of the data, at the false-alarm rate RARE.


class Doubt(NamedTuple):
    verdict: Verdict
    reason: str


class Witnesses:
    """The periodograms of a table's other columns, against which each signal is held."""

    def __init__(self, table: VelocityTable, frequency: np.ndarray) -> None:
        nights = table.nightly()
        self.table, self.frequency = nights if len(nights) >= FEWEST_VALUES else table, frequency
        self._trials = (frequency[-1] - frequency[0]) * effective_span(table.bjd)

    @cached_property
    def gains(self) -> dict[str, np.ndarray]:
        """The ln likelihood that a sinusoid gains in each column, at each frequency."""
        found = {}
        for name, series in self.table.indicators.items():
            if name != SECOND_STAR and series.known.sum() >= FEWEST_VALUES:
                power, freedom = white_scan(self.table, series, self.frequency)
                found[name] = -max(freedom, 0) / 2 * np.log1p(-power)
        return found

    def is_of_the_star(self, name: str) -> bool:
        """Say whether a column measures the star, and not the conditions or a term of the forward model."""
        return name not in self.table.term_columns and (name.endswith("_index") or not CONDITIONS.fullmatch(name))

    def active(self, most: int) -> list[str]:
        """Name the indicators that plainly are more than noise, the plainest first.

        Such a one has a period, or resembles itself on the next night, or follows the velocities. The last counts only
        if it varies beyond its errors, since noise that follows them by chance lets a process take up a planet.
        """
        chances, table = {}, self.table[np.argsort(self.table.bjd)]
        for name in filter(self.is_of_the_star, self.gains):
            known = table.series(name).known
            scan = detrending_scan(table, known, self.frequency)
            own, rv = (scan.pull(each[known] - each[known].mean()) for each in (table[name], table.rv))
            links = [
                a @ b / max(np.linalg.norm(a) * np.linalg.norm(b), 1e-300) for a, b in ((own[1:], own[:-1]), (own, rv))
            ]
            follows = abs(links[1]) if _exceeds_errors(table.series(name)) else 0.0
            tails = ndtr(-np.array([links[0], follows]) * np.sqrt(len(own)))
            chances[name] = np.array([false_alarm(self.gains[name].max(), self._trials), *tails])
        plain = [name for name, each in chances.items() if each.min() < FALSE_ALARM / len(chances)]
        return sorted(plain, key=lambda name: chances[name].prod())[:most]

    def at(self, period: float) -> Iterator[Doubt]:
        near = np.abs(self.frequency - 1 / period) <= max(0.5 / np.ptp(self.table.bjd), np.diff(self.frequency[:2])[0])
        gains = {name: each[near].max(initial=0) for name, each in self.gains.items()}
        shared = [name for name, each in gains.items() if false_alarm(each, self._trials) < FALSE_ALARM]
        if names := [name for name in shared if self.is_of_the_star(name)]:
            yield Doubt("activity", f"the indicator {', '.join(names)} varies with the same period")
        if names := [name for name in shared if name in self.table.term_columns]:
            yield Doubt("window", f"the fitted term {', '.join(names)} varies with the same period")
        for name in filter(CHROMATIC.fullmatch, gains):
            if false_alarm(gains[name], 1) < RARE:
                yield Doubt(
                    "activity" if name in shared else "unsure", f"its amplitude changes with wavelength ({name})"
                )


def doubts(model: Model, index: int, period_err: float, rotation: float | None, witnesses: Witnesses) -> list[Doubt]:
    """List what speaks against one orbit being a planet's. `rotation` is the star's period, if that is known."""
    period, span = model.orbits[index].elements[0], model.data.span
    frequency, found = 1 / period, list(witnesses.at(period))
    for harmonic in (1, 2, 3) if rotation else ():
        line, name = harmonic / (rotation or 1), "the rotation period" + (f" over {harmonic}" if harmonic > 1 else "")
        width = max(DIFFERENTIAL_ROTATION * line, 0.5 / span)
        if abs(frequency - line) < width:
            found.append(Doubt("unsure", f"it lies at {name}, and the star rotates in {rotation:.3g} days"))
        elif abs(abs(frequency - 1 / SIDEREAL_DAY) - line) < width:
            found.append(Doubt("unsure", f"it is a daily alias of {name}, and the star rotates in {rotation:.3g} days"))
    if period > span:
        found.append(Doubt("unsure", "it is longer than the data, so its errors mean little"))
    for cycle, name in (YEAR, "a year"), (YEAR / 2, "half a year"):
        if period <= span and abs(frequency - 1 / cycle) < min(0.5 / span, (3 * period_err / period + 0.01) / period):
            found.append(Doubt("window", f"its period is {name}"))
    for cycles, name in (1, "a day"), (2, "half a day"):
        if span > 10 and abs(frequency - cycles / SIDEREAL_DAY) < cycles / YEAR + 1 / span:
            found.append(Doubt("window", f"its period is {name}"))
    # A signal that comes and goes can also be fitted as two that beat, at periods too close for two planets.
    if any(0 < abs(each.elements[0] / period - 1) < CLOSEST_PAIR for each in model.orbits):
        found.append(
            Doubt("unsure", "its amplitude changes with time, for it beats with a signal of almost its period")
        )
    elif period * SEASONS < span and has_room(model, 2 * SEASONS) and _steadiness(model, index) < RARE:
        found.append(Doubt("unsure", "its amplitude changes with time"))
    return found


def warnings_against(name: str, aliases: Sequence[float], against: Sequence[Doubt]) -> Iterator[str]:
    """Put into words the rival periods of the signal that has this `name`, and the doubts about it."""
    if aliases:
        yield f"{name} has an alias that the data cannot rule out, at {listed(aliases)} days"
    yield from (f"{name} may be no planet: {each.reason}" for each in against)


def listed(periods: Sequence[float]) -> str:
    return " or ".join(f"{each:.5g}" for each in periods)


def _steadiness(model: Model, index: int) -> float:
    """Give the chance that a steady orbit's amplitude would differ as much among the seasons."""
    time = model.data.table.bjd - model.data.epoch
    season, curve = np.argsort(np.argsort(time)) * SEASONS // len(time), keplerian(model.orbits[index].elements, time)
    changing = model.but(terms={**model.terms, **{f"season {n}": curve * (season == n) for n in range(1, SEASONS)}})
    return float(chdtrc(SEASONS - 1, 2 * max(gain(changing.fitted(), model), 0)))


def _exceeds_errors(series: Measurements) -> bool:
    value, weight = series.value[series.known], series.weight[series.known]
    chi2 = weight @ (value - np.average(value, weights=weight)) ** 2
    return series.error is None or bool(chdtrc(len(value) - 1, chi2) < FALSE_ALARM)
