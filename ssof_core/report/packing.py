"""Packs data into compact text for the page, where assets/unpack.js reads it.

A packet is base64 of zlib of JSON, a zero byte, and the arrays that the JSON points to. An array is rounded to whole
steps, which are counted from 1 so that 0 can stand for NaN. The differences between neighbours are stored with their
sign in the lowest bit, all first bytes before all second bytes, and so on, which compresses well.
"""

import base64
import json
import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ssof_core.prepare.robust import in_bins
from ssof_core.report.parts import Figures
from ssof_core.report.spec import Plot, Trace

DENSE = 1000  # Nobody reads the single values of a curve that has more points than this.
MOST_STEPS = 2**29  # With more, a difference and its sign would overflow JavaScript's 32-bit operators.


@dataclass(frozen=True)
class Rounded:
    """An array that is written into the page rounded to this step, or to the finest that the format allows."""

    values: np.ndarray
    step: float = 0.0


def pack(data: Any) -> str:
    """Pack anything that JSON can hold, with `Rounded` arrays anywhere in it. Equal arrays are stored once."""
    body, offsets = bytearray(), dict[bytes, int]()

    def pointer(array: Rounded) -> dict[str, list[float]]:
        values = np.asarray(array.values, dtype=float)
        known = np.isfinite(values)
        start, end = (values[known].min(), values[known].max()) if known.any() else (0.0, 0.0)
        step = float(max(array.step, (end - start) / MOST_STEPS)) or 1.0
        change = np.diff(np.where(known, np.rint((values - start) / step) + 1, 0).astype("<i4"), prepend=np.int32(0))
        planes = ((change << 1) ^ (change >> 31)).astype("<u4").view(np.uint8).reshape(-1, 4).T.tobytes()
        if planes not in offsets:
            offsets[planes] = len(body)
            body.extend(planes)
        return {"$array": [offsets[planes], len(values), start, step]}

    text = json.dumps(data, default=pointer, allow_nan=False).encode()
    return base64.b64encode(zlib.compress(text + b"\0" + body, 3)).decode()


def pack_figures(figures: Figures) -> str:
    """Pack plots, with their long traces thinned as far as is needed to fit, and as far as helps."""
    for bin_size in (1, 4, 8, 16, 32, 64):
        text = pack([described(plot, bin_size) for plot in figures.plots if plot])
        if figures.most_bytes is None or len(text) <= figures.most_bytes:
            break
    return text


def described(plot: Plot, bin_size: int = 1) -> dict[str, Any]:
    """Turn a plot into what `pack` takes, with only the extremes of each `bin_size` points of a long trace."""
    panels = []
    for panel in plot.panels:
        traces = [_trace(each, bin_size, plot.log, panel.log) for each in panel.traces if np.isfinite(each.y).any()]
        panels.append(vars(panel) | {"traces": traces, "rules": [vars(rule) for rule in panel.rules]})
    thin = bin_size > 1 and any(len(each.x) > DENSE for panel in plot.panels for each in panel.traces)
    note = f" To keep the page small, only the extremes are kept of every {bin_size} points." if thin else ""
    return vars(plot) | {"panels": panels, "caption": plot.caption + note}


def measured(value: np.ndarray, error: np.ndarray | None) -> dict[str, Rounded | None]:
    """Round a series finely enough for the two digits of its errors that the page shows."""
    errors = np.zeros(0) if error is None else error[np.isfinite(error) & (error > 0)]
    step = min(_range(value) / 50_000 or np.inf, errors.min() / 200) if len(errors) else _range(value) / 50_000
    return {"value": Rounded(value, step), "error": None if error is None else Rounded(error, step)}


def thinned(trace: Trace, bin_size: int) -> Trace:
    """Keep the least and the greatest value of each bin, so that no line or spike is lost."""
    starts = np.arange(0, len(trace.x), bin_size)
    if not _is_dense(trace):
        bins = in_bins(np.nan_to_num(trace.y - np.nanmean(trace.y)), bin_size)
        rows = np.unique(np.minimum([starts + bins.argmin(axis=1), starts + bins.argmax(axis=1)], len(trace.x) - 1))
        return trace.only(rows)
    ends = np.minimum(starts + bin_size, len(trace.x)) - 1
    low, high = np.fmin.reduceat(trace.y, starts), np.fmax.reduceat(trace.y, starts)
    y = np.where(trace.y[starts] > trace.y[ends], [high, low], [low, high])
    first, last = trace.x[starts], trace.x[ends]
    return replace(trace, x=np.column_stack([3 * first + last, first + 3 * last]).ravel() / 4, y=y.T.ravel())


def _trace(trace: Trace, bin_size: int, log_x: bool, log_y: bool) -> dict[str, Any]:
    dense = _is_dense(trace)
    trace = thinned(trace, bin_size) if len(trace.x) > DENSE and bin_size > 1 else trace
    x, y = _on_axis(trace.x, log_x), _on_axis(trace.y, log_y)
    if dense:  # The bulk sets the step of a curve, so that one spike does not coarsen it.
        y_step = max(_range(y, 1) / 500, _range(y) / 50_000)
        return vars(trace) | {"x": Rounded(x, np.nanmin(np.abs(np.diff(x))) / 8), "y": Rounded(y, y_step)}
    series, index = measured(y, trace.error), None if trace.index is None else Rounded(trace.index, 1)
    return vars(trace) | {"x": Rounded(x), "y": series["value"], "error": series["error"], "index": index}


def _is_dense(trace: Trace) -> bool:
    return trace.kind in ("line", "band") and len(trace.x) > DENSE


def _on_axis(values: np.ndarray, log: bool) -> np.ndarray:
    return np.log10(np.where(values > 0, values, np.nan)) if log else values.astype(float)


def _range(values: np.ndarray, percent_cut: float = 0) -> float:
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0
    return float(np.ptp(np.percentile(values, [percent_cut, 100 - percent_cut]) if percent_cut else values))
