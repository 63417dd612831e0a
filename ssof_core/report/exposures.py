"""What is known of each exposure, for the question of why its velocity is off. assets/exposure.js shows it."""

import re
from typing import Any

import numpy as np

from ssof_core.data.errors import InputError
from ssof_core.data.exposure import ExposureInfo
from ssof_core.data.velocities import Measurements
from ssof_core.report import columns
from ssof_core.report.spec import BLUE, GREY, ZERO, Panel, Plot, Trace
from ssof_core.report.summary import order_rows
from ssof_core.results.run import Run

MOST_VALUES = 1_000_000  # of an order and an exposure; beyond it only the oddest exposures keep theirs
LABELS = "Wavelength (Å)", "Order − combined (m/s)"


def by_order(run: Run) -> tuple[list[dict[str, Any]], np.ndarray, np.ndarray]:
    """The fitted orders' rows, and each one's velocity less the combined one with its error, (order, exposure)."""
    fitted = [(row, order) for row, order in zip(order_rows(run), run.orders, strict=True) if order.fit]
    difference, error = np.full((2, len(fitted), len(run.exposures)), np.nan)
    for n, (row, order) in enumerate(fitted):
        rv, error[n, order.exposures] = order.velocities()
        difference[n, order.exposures] = rv - order.zero_point - run.rv[order.exposures]
        error[n] *= order.error_scale
        row["centre"] = (row["wavelength_min"] + row["wavelength_max"]) / 2
    return [row for row, _ in fitted], difference, error


def exposure_plot(run: Run, index: int) -> Plot:
    rows, difference, error = by_order(run)
    file = run.exposures[index].file
    if not np.isfinite(difference[:, index]).any():
        raise InputError(f"{file} has no velocity: {'; '.join(remarks(run)[index])}")
    centre, used = np.array([row["centre"] for row in rows]), np.array([row["used"] for row in rows])
    traces = [
        Trace("points", centre[used], difference[used, index], error[used, index], BLUE, "Used"),
        Trace("rings", centre[~used], difference[~used, index], error[~used, index], GREY, "Left out"),
    ]
    return Plot(file, LABELS[0], [Panel(LABELS[1], traces, ZERO, file, 1.8)])


def exposure_tables(run: Run) -> list[Plot]:
    """Numbers for the page's script, packed as plots: a trace for each order, then one for each term and indicator."""
    rows, difference, error = by_order(run)
    oddness = np.nansum((difference / error) ** 2, axis=0)
    kept = np.sort(np.argsort(-oddness)[: MOST_VALUES // max(len(rows), 1)])
    x = kept.astype(float)
    orders = [
        Trace("points" if row["used"] else "rings", x, own[kept], spread[kept], BLUE, row["name"], [str(row["centre"])])
        for row, own, spread in zip(rows, difference, error, strict=True)
    ]
    units = columns.UNITS | {name: column.unit for name, column in run.terms.items()}
    terms = {name: Measurements(value=each.value, error=each.error) for name, each in run.terms.items()}
    series = [
        Trace(
            "points",
            x,
            each.value[kept],
            None if each.error is None else each.error[kept],
            label=name,
            notes=[units.get(name, "")],
        )
        for name, each in (terms | columns.indicators(run)).items()
    ]
    return [Plot("", LABELS[0], [Panel(LABELS[1], orders, ZERO, height=1.4), Panel("", series)])]


def remarks(run: Run) -> list[list[str]]:
    """For each exposure, what its reader, the selection and the checks said of it."""
    reasons = {each.file: each.reason for each in run.rejected}

    def of(info: ExposureInfo) -> list[str]:
        whole_name = rf"(?<![\w.-]){re.escape(info.file)}(?![\w-])"
        said = [text for text in run.warnings if info.file in text and re.search(whole_name, text)]
        said += [text for text in info.warnings if not any(text in other for other in said)]
        return [reasons[info.file], *said] if info.file in reasons else said

    return list(map(of, run.exposures))
