"""The figure of the periodograms. All series share one pass, with analytic false-alarm levels, to be quick."""

import math

import numpy as np

from ssof_core.analysis.planets.sinusoids import SAMPLES_PER_PEAK, SHORTEST_PERIOD, frequency_grid, power_blocks
from ssof_core.data.velocities import Measurements
from ssof_core.report import columns
from ssof_core.report.spec import BLACK, BLUE, GREY, Panel, Plot, Rule, Trace
from ssof_core.results.run import Run

FALSE_ALARM = 0.01
SPARE_VALUES = 5  # beyond one for each zero point; with fewer, any sinusoid fits
MOST_FREQUENCIES = 50_000
NO_WEIGHT = 1e-30  # rather than 0, which would leave a zero point undefined


def periodograms(run: Run) -> Plot | None:
    rows = np.isfinite(run.rv)
    time, group = run.bjd[rows], np.unique(np.array(columns.zero_points(run))[rows], return_inverse=True)[1]
    velocities, series = columns.velocities(run), {}
    for name, whole in (velocities | columns.indicators(run)).items():
        each = Measurements(value=whole.value[rows], error=None if whole.error is None else whole.error[rows])
        if each.known.sum() >= len(set(group[each.known])) + SPARE_VALUES and np.ptp(each.value[each.known]):
            series[name] = each
    if "rv" not in series or not np.ptp(time):
        return None
    affordable = SAMPLES_PER_PEAK * np.ptp(time) / MOST_FREQUENCIES
    frequency = frequency_grid(time, affordable if affordable > SHORTEST_PERIOD else None)
    value = np.array([np.where(each.known, each.value, np.median(each.value[each.known])) for each in series.values()])
    weight = np.array(
        [np.where(each.known, each.weight / np.nanmax(each.weight), NO_WEIGHT) for each in series.values()]
    )
    powers = np.hstack(list(power_blocks(time, value, weight, group, frequency)))

    period, panels = 1 / frequency[::-1], []
    highest = Rule("x", 1 / frequency[powers[0].argmax()])
    for (name, each), power in zip(series.items(), powers, strict=True):
        known, ours = each.known, name in velocities
        level = false_alarm_level(time[known], each.weight[known], len(set(group[known])), frequency[-1])
        trace = Trace("line", period, power[::-1], colour=BLUE if ours else BLACK)
        title = f"{name}: highest peak at {1 / frequency[power.argmax()]:.4g} d"
        title += "" if power.max() > level else ", not significant"
        rules, top = [highest, Rule("y", level, f"{FALSE_ALARM:.0%} FAP")], 1.15 * max(level, power.max())
        panels.append(Panel("Power", [trace], rules, title, 1.0 if ours else 0.5, (0, top)))
    window = Trace("line", period, _window(time, frequency)[::-1], colour=GREY)
    panels.append(Panel("Power", [window], [highest], "window", 0.5, (0, 1)))
    caption = (
        "Lomb–Scargle, with a zero point for each instrument and era. The vertical line is the highest peak of rv: "
        "distrust it if an indicator or the window peaks there too. The horizontal lines are analytic false-alarm "
        "levels (Baluev's approximation), which assume white noise; “ssof periodogram” gives bootstrapped ones."
    )
    return Plot("Periodograms", "Period (d)", panels, caption, log=True)


def false_alarm_level(time: np.ndarray, weight: np.ndarray, zero_points: int, highest_frequency: float) -> float:
    """The power that white noise exceeds somewhere with the probability `FALSE_ALARM`."""
    free, power = len(time) - zero_points, np.linspace(1, 0, 20_001)
    variance = np.average((time - np.average(time, weights=weight)) ** 2, weights=weight)
    width = highest_frequency * math.sqrt(4 * math.pi * variance)
    gammas = math.exp(math.lgamma(free / 2) - math.lgamma((free - 1) / 2))
    crossings = gammas * width * (1 - power) ** ((free - 3) / 2) * np.sqrt(power)
    chance = 1 - (1 - (1 - power) ** ((free - 2) / 2)) * np.exp(-crossings)
    return float(power[np.argmax(chance > FALSE_ALARM)])


def _window(time: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """|Σ exp(2πift)|² / N². The grid is even, so each block of it is the first one times a phase."""
    time, block = time - time.mean(), math.isqrt(len(frequency)) + 1
    starts = np.exp(2j * np.pi * np.outer(frequency[::block], time))
    steps = np.exp(2j * np.pi * np.outer(time, frequency[:block] - frequency[0]))
    return np.abs(starts @ steps / len(time)).ravel()[: len(frequency)] ** 2
