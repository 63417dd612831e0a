"""Figures of what the terms found. Each function gives None where no term has anything to show."""

import numpy as np

from ssof_core.report import columns
from ssof_core.report.spec import BLACK, COLOURS, Panel, Plot, Trace, time_axis
from ssof_core.results.orders import FittedBlock, OrderFit, OrderResult
from ssof_core.results.run import Run


def pooled(run: Run) -> Plot | None:
    panels = [
        Panel(columns.unit(run, name), columns.against_time(run, value, each.error), title=name, height=0.7)
        for name, each in sorted(run.terms.items())
        if np.nan_to_num(value := np.where(np.isfinite(run.rv), each.value, np.nan)).any()
    ]
    caption = "They are pooled across orders, and named as in rv.csv. The velocities allow for them already."
    return Plot("Terms in each exposure", time_axis(run.bjd)[1], panels, caption) if panels else None


def by_exposure(run: Run, order: OrderResult) -> Plot | None:
    if order.model is None:
        return None
    time, label = time_axis(run.bjd)
    x, panels = np.where(np.isfinite(order.model.rv), time[order.exposures], np.nan), []
    for title, block in _blocks(order, "exposure"):
        errors = [None] * block.unknowns.size if block.errors is None else block.errors.T
        traces = [
            Trace("points", x, values, error, COLOURS[n % len(COLOURS)], index=order.exposures)
            for n, (values, error) in enumerate(zip(block.values.T, errors, strict=True))
        ]
        panels.append(Panel(block.unknowns.unit.replace(" / ", "/"), traces, title=title, height=0.7))
    caption = "These are the order's own values, before pooling."
    return Plot("Terms against time", label, panels, caption) if panels else None


def lasting(run: Run, order: OrderResult) -> Plot | None:
    if order.fit is None:
        return None
    panels = [
        Panel(block.unknowns.unit.replace(" / ", "/"), [_along(order.fit, block)], title=title, height=0.7)
        for title, block in _blocks(order, "pixel", "node")
    ]
    caption = "The terms found these to be the same in every exposure."
    return Plot("Terms along the order", "Wavelength (Å)", panels, caption) if panels else None


def constants(order: OrderResult) -> dict[str, list[float]]:
    """Give the terms' parameters that are a few numbers for the whole order, by their titles."""
    return {title: block.values.tolist() for title, block in _blocks(order, "dataset")}


def _blocks(order: OrderResult, *kinds: str) -> list[tuple[str, FittedBlock]]:
    """List the terms' blocks of these kinds with their titles, but none that was held at zero."""
    return [
        (f"{term}: {name}", block)
        for term, name, block in sorted(order.model.blocks() if order.model else ())
        if block.unknowns.per in kinds and block.values.any()
    ]


def _along(fit: OrderFit, block: FittedBlock) -> Trace:
    if block.unknowns.per == "node":
        return Trace("line", np.exp(np.linspace(*block.log_range, len(block.values))), block.values, colour=BLACK)
    return Trace("line", fit.wavelength, np.where(fit.snr > 0, block.values, np.nan), colour=BLACK)
