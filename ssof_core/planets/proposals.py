"""Where a fit should start to find one more planet, a step or a rotation. Each is sought under the model's noise."""

from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np
from scipy.sparse import coo_array

from ssof_core.data.velocities import Measurements, VelocityTable
from ssof_core.planets.kepler import TURN, Planet, from_classical
from ssof_core.planets.posterior import Model
from ssof_core.planets.processes import FEWEST_ROTATIONS, SHORTEST_ROTATION
from ssof_core.planets.sinusoids import Scan, frequency_grid, highest_peaks
from ssof_core.plugin.noise import NoiseModel

PHASES = {0.0: 1, 0.3: 8, 0.6: 16, 0.85: 48}  # This many periastra are tried at each eccentricity.
NODES = 4096  # Trial orbits are looked up in a table of this many phases.
PROBES = 256  # The inverse covariance is found this many columns at a time, which bounds the memory.
TRIAL_ITERATIONS = 10  # Rival starts are compared after this many steps of the optimizer.


def scan_of(model: Model, frequency: np.ndarray) -> tuple[Scan, np.ndarray]:
    """Give the scan of sinusoids under a model's noise, and its residuals times the inverse covariance."""
    data, found, points = model.data, model.solution, model.data.velocities
    # With no process the nights are independent, so one solution gives a column of the inverse for every night.
    group = np.zeros(len(points), dtype=int) if model.processes else data.night[points]
    sequence, place, entries = np.argsort(group, kind="stable"), np.zeros_like(group), []
    place[sequence] = np.arange(len(group)) - np.searchsorted(group[sequence], group[sequence])
    for start in range(0, place.max() + 1, PROBES):
        own = np.flatnonzero((start <= place) & (place < start + PROBES))
        probes = np.zeros((len(data.time), place[own].max() + 1 - start))
        owner = np.full((group.max() + 1, probes.shape[1]), -1)
        probes[points[own], place[own] - start], owner[group[own], place[own] - start] = 1, own
        answer = found.covariance.pull(found.covariance.whiten(probes))[points]
        i, column = np.nonzero((owner[group] >= 0) & (np.abs(answer) > 1e-10 * np.abs(answer).max(axis=0)))
        entries.append((answer[i, column], i, owner[group[i], column]))
    weight, i, j = map(np.concatenate, zip(*entries, strict=True))
    whitened = np.column_stack([np.linalg.qr(found.design)[0], found.covariance.whiten(found.residual[:, None])])
    *basis, pull = found.covariance.pull(whitened)[points].T
    return Scan(data.time[points], coo_array((weight, (i, j))), np.array(basis), frequency), pull


def likeliest_peaks(scan: Scan, gain: np.ndarray, count: int, within: float) -> list[float]:
    """Give the frequencies of the best peaks whose ln posterior is `within` this much of the highest."""
    odds = gain / 2 - np.log(scan.frequency)  # The prior is uniform in ln P.
    peaks = highest_peaks(gain, 10 * count)
    peaks = peaks[np.argsort(-odds[peaks])[:count]]
    return scan.frequency[peaks[odds[peaks] >= odds[peaks[0]] - within]].tolist()


def orbit_near(model: Model, frequencies: Iterable[float], e: float = 0.0) -> np.ndarray:
    """Give the elements of the best orbit of this eccentricity at any of some peaks, in a model's residuals.

    Given P, e and the periastron, a Keplerian is linear in K cos ω and K sin ω (Wright & Howard 2009).
    """
    time, moves, best = model.data.time, model.data.series[:, None] == 0, (-np.inf, np.zeros(0))
    target = model.solution.covariance.whiten(model.solution.residual[:, None])[:, 0]
    for peak in frequencies:
        near = peak + np.linspace(-0.2, 0.2, 9) * min(1 / model.data.span, peak)
        frequency, phase = (each.ravel() for each in np.meshgrid(near, np.arange(PHASES[e]) / PHASES[e]))
        nodes = np.round((np.outer(time, frequency) + phase) * NODES).astype(int) % NODES
        waves = np.array([model.solution.unexplained(moves * curve[nodes]) for curve in _curves(e)]).T
        normal, overlap = waves.mT @ waves, target @ waves
        normal += np.eye(2) / (5 * model.data.scatter[model.data.names[0]]) ** 2  # This is the prior on K.
        solved = np.linalg.solve(normal, overlap[:, :, None])[:, :, 0]
        gain = np.sum(solved * overlap, axis=1)
        if gain[n := gain.argmax()] > best[0]:
            period, (cos, sin) = 1 / frequency[n], solved[n]
            best = gain[n], from_classical(period, np.hypot(cos, sin), e, np.arctan2(sin, cos), -period * phase[n])
    return best[1]


def likeliest_step(model: Model, scan: Scan, pull: np.ndarray) -> tuple[float, str, np.ndarray]:
    """Find the step in one zero point that removes most χ². Give that χ², the step's name, and its column."""
    data, (i, j), best = model.data, scan.precision.coords, (0.0, "", np.zeros(0))
    pairs, group = data.table.zero_points
    rows = data.row[data.velocities]
    for n, pair in enumerate(pairs):
        own = group[rows] == n
        both = own[i] & own[j]
        # A step that ends at point m moves all points up to m, so its sums are cumulative.
        size = np.cumsum(np.bincount(np.maximum(i, j)[both], scan.precision.data[both], len(own)))
        left = size - np.sum(np.cumsum(scan.basis * own, axis=1) ** 2, axis=0)
        gain = (np.cumsum(pull * own) ** 2 / np.maximum(left, 1e-9 * size.max()))[own]
        bjd = data.table.bjd[rows[own]]
        gain *= np.diff(bjd, append=0) > 0  # A step must lie between two times.
        if gain[m := gain.argmax()] > best[0]:
            date = bjd[m : m + 2].mean()
            name = " ".join(filter(None, ["step", *pair, f"at BJD {date:.2f}"]))
            best = gain[m], name, 1.0 * ((group == n) & (data.table.bjd > date))
    return best


def best_of(starts: Iterable[Model]) -> Model:
    """Take a few steps from each start, and finish the fit from the one that leads."""
    models = list(starts)
    trials = [each.fitted(TRIAL_ITERATIONS) for each in models] if len(models) > 1 else models
    return min(trials, key=lambda each: each.loss).fitted()


def with_white_noise(model: Model) -> Model:
    """Fit the jitters afresh, from the scatter of the residuals."""
    data, names = model.data, model.posterior.names
    squares = np.bincount(data.jitter, model.solution.residual**2 + data.variance / 10) / np.bincount(data.jitter)
    levels = np.sqrt([*squares, *squares[data.repeating] / 4])
    return model.but(noise={**model.noise, **dict(zip(names, levels.tolist(), strict=False))}, errors=None).fitted()


def with_less_jitter(model: Model) -> dict[str, float]:
    """Give the values of the noise from which to fit a new process, which will take over most of the jitter."""
    return {name: value / 3 if name.startswith("jitter") else value for name, value in model.noise.items()}


def with_process(model: Model, process: NoiseModel, leader: int = 1) -> Model:
    """Add a noise model, and fit it from several starts. `leader` is the series that shows a latent process best."""
    data, white = model.data, with_white_noise(model)
    added = white.but(processes=(*model.processes, process), errors=None)
    leader = min(leader, len(data.names) - 1)
    if "rotation_period" in added.posterior.names and "rotation_period" not in model.given:
        starts = [{"rotation_period": period} for period in _trial_rotations(white, leader)]
    elif "length" in added.posterior.names:
        starts = [{"length": share * data.span} for share in (0.01, 0.05, 0.25)]
    else:
        starts = [{}]
    leading = {f"{data.names[leader]}_x": float(np.std(white.solution.residual[data.series == leader]))}
    return best_of(added.but(noise=with_less_jitter(white) | leading | each) for each in starts)


def detrending_scan(table: VelocityTable, rows: np.ndarray, frequency: np.ndarray) -> Scan:
    """Make the scan of some rows that weighs them alike, and fits their zero points and a slope."""
    time, group = table.bjd[rows], table.zero_points[1][rows]
    design = np.column_stack([group[:, None] == np.unique(group), time - time.mean()])
    return Scan.white(time, np.ones(len(time)), design, frequency)


def white_scan(table: VelocityTable, series: Measurements, frequency: np.ndarray) -> tuple[np.ndarray, int]:
    """Give the share of a detrended series' variance that each sinusoid removes, and the degrees of freedom."""
    scan, value = detrending_scan(table, series.known, frequency), series.value[series.known]
    left = scan.pull(value - value.mean())
    left = scan.pull(np.clip(left, *np.quantile(left, [0.01, 0.99], method="nearest")))  # A flare must not hide a peak.
    return np.minimum(scan.gain(left) / max(left @ left, 1e-300), 1 - 1e-12), len(value) - len(scan.basis) - 2


def _trial_rotations(model: Model, series: int) -> Iterator[float]:
    """Give the highest peaks of one series, and twice the highest, which opposite spots would give."""
    data = model.data
    own = data.series == series
    value = np.full(len(data.table), np.nan)
    value[data.row[own]] = model.solution.residual[own]
    longest = max(data.span / FEWEST_ROTATIONS, 2 * SHORTEST_ROTATION)
    frequency = frequency_grid(data.time, SHORTEST_ROTATION, longest)
    periods = 1 / frequency[highest_peaks(white_scan(data.table, Measurements(value=value), frequency)[0], 3)]
    yield from (*periods, min(2 * periods[0], longest))


@cache
def _curves(e: float) -> list[np.ndarray]:
    """Give the curves that K cos ω and K sin ω multiply, over one period from periastron."""
    orbits = (Planet(period=NODES, semi_amplitude=1, eccentricity=e, omega=w, periastron=0) for w in (0, TURN / 4))
    return [orbit.velocity(np.arange(NODES)) for orbit in orbits]
