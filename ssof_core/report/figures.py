"""The report's figures for a paper, drawn by matplotlib at the width of a journal's page and without pyplot."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, ScalarFormatter

from ssof_core.analysis.planets.results import OrbitFit
from ssof_core.data.errors import InputError
from ssof_core.report.order_plots import ORDER_PLOTS
from ssof_core.report.paper_plots import PAPER_PLOTS
from ssof_core.report.run_plots import RUN_PLOTS, folded, glom_series
from ssof_core.report.spec import GREY, Panel, Plot, Trace
from ssof_core.results.run import Run

WIDTH, PANEL_HEIGHT, MARGIN = 7.1, 1.35, 0.5  # inches
FONT = 9


Maker = TypeVar("Maker")


def plot_run(run: Run, figure: str = "velocities") -> Figure:
    """A new matplotlib figure of a whole run. One with nothing to show raises `InputError`.

    Args:
        run: From `run` or `load`.
        figure: "velocities", "clean", "pipeline", "periodograms", "indicators", "terms", "orders", "reductions" or
            "periodogram", which is that of the velocities alone with four false-alarm levels.
    """
    plot = _named(RUN_PLOTS | PAPER_PLOTS, figure)(run)
    if plot is None:
        raise InputError(f"this run has nothing to show in the figure {figure!r}")
    return draw(plot)


def plot_order(
    run: Run, order: int, figure: str = "spectrum", *, instrument: str | None = None, slice: int = 0
) -> Figure:
    """A new matplotlib figure of one order. One with nothing to show raises `InputError`.

    Args:
        run: From `run` or `load`.
        order: The physical echelle order.
        figure: "spectrum", "stellar", "telluric", "scores", "activity", "airmass", "terms", "lasting" or "search".
        instrument: Needed only if several have this order.
        slice: Which repeat of the order, from 0.
    """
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


def plot_orbit(orbit: OrbitFit, planet: int = 0, *, figure: str = "folded") -> Figure:
    """A new matplotlib figure of an orbit. One with nothing to show raises `InputError`.

    Args:
        orbit: From `fit_orbit` or `load_orbit`.
        planet: Its index in `orbit.planets`, which go by rising period.
        figure: "folded" for the velocities folded on that planet, with the residuals; or "glom" for each series that
            shares the Gaussian process, against time.
    """
    return draw(_named({"folded": _folded, "glom": _glom}, figure)(orbit, planet))


def _glom(orbit: OrbitFit, planet: int) -> Plot:
    if (plot := glom_series(orbit)) is None:
        raise InputError("this orbit has no Gaussian process to show; fit it with glom=True")
    return plot


def _folded(orbit: OrbitFit, planet: int) -> Plot:
    if not 0 <= planet < len(orbit.planets):
        raise InputError(f"there is no planet {planet}: the orbit has {len(orbit.planets)}, counted from 0")
    return folded(orbit, planet)


def _named(makers: Mapping[str, Maker], figure: str) -> Maker:
    if figure not in makers:
        raise InputError(f"there is no figure {figure!r}; choose from {', '.join(makers)}")
    return makers[figure]


def draw(plot: Plot) -> Figure:
    heights = [panel.height for panel in plot.panels]
    figure = Figure(figsize=(WIDTH, MARGIN + PANEL_HEIGHT * sum(heights) + 0.15 * len(heights)), layout="constrained")
    column = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for axes, panel in zip(column, plot.panels, strict=True):
        _draw_panel(axes, panel)
    bottom = column[-1]
    bottom.set_xlabel(plot.label, fontsize=FONT)
    if plot.categories:
        bottom.set_xticks(range(len(plot.categories)), plot.categories)
        bottom.set_xticks([], minor=True)
    elif plot.log:
        bottom.set_xscale("log")
        bottom.xaxis.set_major_formatter("{x:g}")
    else:
        bottom.xaxis.set_major_formatter(ScalarFormatter(useOffset=False))
    figure.align_ylabels()
    return figure


def _draw_panel(axes: Axes, panel: Panel) -> None:
    for trace in panel.traces:
        if np.isfinite(trace.y).any():
            _draw_trace(axes, trace)
    for rule in panel.rules:
        upright = rule.axis == "x"
        (axes.axvline if upright else axes.axhline)(rule.value, color=GREY, linewidth=0.6, linestyle="--", zorder=0)
        if rule.label:
            place = (rule.value, 0.85) if upright else (0.92, rule.value)
            frame = axes.get_xaxis_transform() if upright else axes.get_yaxis_transform()
            axes.text(*place, f" {rule.label}", transform=frame, fontsize=FONT - 2, color=GREY, va="bottom")
    if panel.log and any(np.any(trace.y > 0) for trace in panel.traces):
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(1.5, 0.5)))
    if panel.limits:
        axes.set_ylim(panel.limits)
    axes.set_ylabel(panel.label, fontsize=FONT)
    axes.set_title(panel.title, loc="left", fontsize=FONT, pad=3, parse_math=False)
    axes.minorticks_on()
    axes.tick_params(which="both", direction="in", top=True, right=True, labelsize=FONT - 1)
    if labels := axes.get_legend_handles_labels()[1]:
        legend = axes.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=len(labels),
            frameon=False,
            fontsize=FONT - 1,
            borderaxespad=0,
            borderpad=0.1,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)  # an era's name is the user's text


def _draw_trace(axes: Axes, trace: Trace) -> None:
    if trace.kind == "line":
        axes.plot(trace.x, trace.y, color=trace.colour, linewidth=0.7, label=trace.label, zorder=3)
    elif trace.kind == "band":
        axes.fill_between(trace.x, -trace.y, trace.y, color=trace.colour, linewidth=0, label=trace.label)
    else:
        error = None if trace.error is None else np.where(np.isfinite(trace.error), np.abs(trace.error), np.nan)
        face = "none" if trace.kind == "rings" else trace.colour
        axes.errorbar(
            trace.x,
            trace.y,
            error,
            fmt="o",
            color=trace.colour,
            markerfacecolor=face,
            markersize=3,
            elinewidth=0.6,
            label=trace.label,
        )
