"""Figures of orbits and searches. With the `run` whose velocities were fitted, a point opens its exposure."""

from dataclasses import replace

import numpy as np

from ssof_core.data.velocities import SECOND_STAR, VelocityTable
from ssof_core.planets.results import OrbitFit
from ssof_core.planets.search import PlanetSearch
from ssof_core.report import columns
from ssof_core.report.spec import BLACK, BLUE, GREY, RED, SKY, ZERO, Panel, Plot, Trace, grouped_points, time_axis
from ssof_core.results.run import Run
from ssof_core.results.tables import by_zero_point

CURVE_POINTS = 2000
DRAWS_SHOWN = 1000  # More would only blacken the middle of a posterior.


def folded(orbit: OrbitFit, index: int, run: Run | None = None) -> Plot:
    """Plot the velocities against the phase of the planet with this `index`, above their residuals."""
    planet, data, phase = orbit.planets[index], orbit.folded(index), np.linspace(0, 1, 500)
    groups, exposures = columns.zero_points_of(orbit.table), _exposures(orbit.table, run)
    curve = Trace("line", phase, orbit.curve(index, phase), colour=BLACK)
    points = grouped_points(groups, data.phase, data.rv, data.rv_err, exposures)
    residuals = grouped_points(groups, data.phase, data.residual, data.rv_err, exposures)
    title = (
        f"P = {planet.period:.6g} d, K = {float(f'{planet.semi_amplitude:.3g}'):g} m/s, e = {planet.eccentricity:.2f}"
    )
    panels = [
        Panel("RV (m/s)", [*points, curve], ZERO, title, 1.8),
        Panel("Residual (m/s)", residuals, ZERO, f"Weighted rms {orbit.weighted_rms():.2f} m/s", 0.8),
    ]
    caption = (
        f"This is {orbit.table.column} less the zero points and any trends, other orbits and activity. "
        "The errors include the jitter."
    )
    return Plot(f"Orbit {index + 1}, folded", "Phase from conjunction", panels, caption)


def glom_series(orbit: OrbitFit, run: Run | None = None) -> Plot | None:
    """Plot each series that shares the Gaussian process, with its posterior mean (paper, §4.3)."""
    if orbit.glom is None:
        return None
    table = orbit.table
    (time, label), groups, exposures = time_axis(table.bjd), columns.zero_points_of(table), _exposures(table, run)
    grid = np.union1d(np.linspace(table.bjd.min(), table.bjd.max(), CURVE_POINTS), table.bjd)
    panels = []
    for name in orbit.glom.coefficients:
        if name == SECOND_STAR:  # Its orbit would hide the process.
            continue
        series, (offset, jitter) = table.series(name), orbit.offsets_and_jitters(name)
        value, error = series.value - offset, np.hypot(0 if series.error is None else series.error, jitter)
        if name == table.column:
            value = orbit.residuals() + orbit.glom.mean(name, table.bjd)
        curve = Trace("line", grid - (table.bjd - time)[0], orbit.glom.mean(name, grid), colour=BLACK)
        traces = [*grouped_points(groups, time, np.where(series.known, value, np.nan), error, exposures), curve]
        if name == table.column:
            panels.append(Panel("m/s", traces, ZERO, f"{name} less the planets" if orbit.planets else name, 1.4))
        else:
            panels.append(Panel(columns.UNITS.get(name, ""), traces, ZERO, name))
    caption = "The zero points are removed, and the curve is the posterior mean. The errors include the jitter."
    return Plot("Activity as a Gaussian process", label, panels, caption)


def residuals(orbit: OrbitFit, run: Run | None = None) -> Plot:
    """Plot what the whole model leaves of the velocities against time, with any rows that were not fitted."""
    table, (time, label) = orbit.table, time_axis(orbit.table.bjd)
    every = Trace("rings", time, orbit.residuals(), table.rv_err, GREY, "Left out", _exposures(table, run))
    fitted = grouped_points(
        columns.zero_points_of(table), time, np.where(orbit.fitted, every.y, np.nan), every.error, every.index
    )
    panel = Panel("Residual (m/s)", [*fitted, every.only(~orbit.fitted)], ZERO)
    return Plot("Residuals against time", label, [panel], "The errors are the table's own, without the jitter.")


def posterior(orbit: OrbitFit, index: int) -> Plot | None:
    """Plot draws of one orbit's amplitude and eccentricity against its period, if those were sampled."""
    draws = orbit.samples.draws if orbit.samples else {}
    if (period := draws.get(f"period_{index + 1}")) is None:
        return None
    rows = slice(None, None, -(-len(period) // DRAWS_SHOWN))
    panels = [
        Panel(label, [Trace("points", period[rows], draws[name][rows])])
        for field, label in (("semi_amplitude", "K (m/s)"), ("eccentricity", "e"))
        if (name := f"{field}_{index + 1}") in draws
    ]
    return Plot(f"Posterior of orbit {index + 1}", "Period (d)", panels, "Each point is a draw.") if panels else None


def detection_limits(search: PlanetSearch) -> Plot | None:
    """Plot the amplitudes and masses at which the search would find a planet, beside those that it did find."""
    if (limits := search.limits) is None:
        return None
    found = limits.recovered > 0
    period, k = np.reshape([(each.period, each.k) for each in search.planets], (-1, 2)).T
    amplitudes = [
        Trace("points", limits.injected_period[found], limits.injected_k[found], None, SKY, "Found"),
        Trace("rings", limits.injected_period[~found], limits.injected_k[~found], None, GREY, "Missed"),
        Trace("line", limits.period, limits.k(0.5), None, BLACK, "Half are found"),
        Trace("line", limits.period, limits.k(0.9), None, BLUE, "90%"),
        Trace("points", period, k, None, RED, "Planets"),
    ]
    masses = [replace(each, y=limits.minimum_mass(each.x, each.y), label="") for each in amplitudes]
    star = f"For a star of {limits.stellar_mass:g} solar masses"
    panels = [
        Panel("K (m/s)", amplitudes, height=1.3, log=True),
        Panel("m sin i (Earths)", masses, (), star, 1.3, log=True),
    ]
    caption = "Circular orbits were added to the velocities one at a time, and searched for like any other signal."
    return Plot("Detection limits", "Period (d)", panels, caption, log=True)


def _exposures(table: VelocityTable, run: Run | None) -> np.ndarray | None:
    """Find each row's exposure. That of a nightly mean is the nearest in time from the same instrument."""
    if run is None:
        return None
    (pairs, group), own, found = table.zero_points, by_zero_point(run), np.zeros(len(table.bjd), int)
    for n, pair in enumerate(pairs):
        rows = np.array(own.get(pair) or np.flatnonzero(np.isfinite(run.rv)))
        times = run.bjd[rows]
        found[group == n] = rows[np.searchsorted((times[1:] + times[:-1]) / 2, table.bjd[group == n])]
    return found
