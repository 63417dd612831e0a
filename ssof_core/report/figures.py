"""The report's figures for a paper. Each function returns a new matplotlib figure that pyplot does not know of."""

from collections.abc import Mapping
from typing import TypeVar

from matplotlib.figure import Figure

from ssof_core.analysis.planets.results import OrbitFit
from ssof_core.data.errors import InputError
from ssof_core.report.drawing import draw
from ssof_core.report.orbit_plots import folded
from ssof_core.report.order_plots import ORDER_PLOTS
from ssof_core.report.run_plots import RUN_PLOTS
from ssof_core.results.run import Run

Maker = TypeVar("Maker")


def plot_run(run: Run, figure: str = "velocities") -> Figure:
    """`figure` is "velocities", "clean", "pipeline", "periodograms", "indicators" or "orders"."""
    plot = _named(RUN_PLOTS, figure)(run)
    if plot is None:
        raise InputError(f"this run has nothing to show in the figure {figure!r}")
    return draw(plot)


def plot_order(
    run: Run, order: int, figure: str = "spectrum", *, instrument: str | None = None, slice: int = 0
) -> Figure:
    """`figure` is "spectrum", "stellar", "telluric", "scores", "airmass" or "search". `order` is the physical one."""
    make = _named(ORDER_PLOTS, figure)
    found = [
        each
        for each in run.orders
        if (each.order, each.slice) == (order, slice) and instrument in (None, each.instrument)
    ]
    if not found:
        known = ", ".join(dict.fromkeys(f"{each.instrument} {each.order}" for each in run.orders))
        raise InputError(
            f"this run has no order {order} (slice {slice}) of {instrument or 'any instrument'}; it has {known}"
        )
    if len(found) > 1:
        raise InputError(f"order {order} is in {' and '.join(each.instrument for each in found)}; give `instrument`")
    plot = make(run, found[0])
    if plot is None:
        cause = "" if found[0].fit else f": it was not fitted ({found[0].reason})"
        raise InputError(f"order {order} has nothing to show in the figure {figure!r}{cause}")
    return draw(plot)


def plot_orbit(orbit: OrbitFit, planet: int = 0) -> Figure:
    """The velocities folded on `orbit.planets[planet]`, with the residuals."""
    if not 0 <= planet < len(orbit.planets):
        raise InputError(f"there is no planet {planet}: the orbit has {len(orbit.planets)}, counted from 0")
    return draw(folded(orbit, planet))


def _named(makers: Mapping[str, Maker], figure: str) -> Maker:
    if figure not in makers:
        raise InputError(f"there is no figure {figure!r}; choose from {', '.join(makers)}")
    return makers[figure]
