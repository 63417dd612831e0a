"""Figures of a fitted orbit."""

import numpy as np

from ssof_core.analysis.planets.results import OrbitFit
from ssof_core.report.spec import BLACK, ZERO, Panel, Plot, Trace, grouped_points


def folded(orbit: OrbitFit, index: int) -> Plot:
    planet, data, phase = orbit.planets[index], orbit.folded(index), np.linspace(0, 1, 500)
    pairs, group = orbit.table.zero_points
    groups = [" ".join(pairs[n]).strip() for n in group]
    curve = Trace("line", phase, orbit.curve(index, phase), colour=BLACK)
    points = grouped_points(groups, data.phase, data.rv, data.rv_err)
    residuals = grouped_points(groups, data.phase, data.residual, data.rv_err)
    title = f"P = {planet.period:.6g} d, K = {planet.semi_amplitude:.3g} m/s, e = {planet.eccentricity:.2f}"
    rms = np.sqrt(np.average(data.residual**2, weights=orbit.table.rv_err**-2))
    panels = [
        Panel("RV (m/s)", [*points, curve], ZERO, title, 1.8),
        Panel("Residual (m/s)", residuals, ZERO, f"Weighted rms {rms:.2f} m/s", 0.8),
    ]
    caption = (
        f"The column {orbit.table.column}, less the zero points and any other planets and fitted activity. "
        "The errors include the jitter."
    )
    return Plot(f"Planet {index + 1}", "Phase from conjunction", panels, caption)
