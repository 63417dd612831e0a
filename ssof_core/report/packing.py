"""Plots as compact text for the page. assets/unpack.js is the other half.

A packet is base64 of zlib of: the length of a JSON header, the header, and arrays. An array is rounded to whole
steps, counted from 1 so that 0 is NaN. Its differences are zigzag-coded and stored one byte plane after another.
"""

import base64
import json
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ssof_core.prepare.robust import in_blocks
from ssof_core.report.spec import Plot, Trace

DENSE = 1000  # points, beyond which a trace is a curve whose single values nobody reads
MOST_STEPS = 2**29


def pack(plots: Sequence[Plot], most_bytes: int | None) -> str:
    """Dense traces are thinned as far as is needed to fit, and as far as helps."""
    for bin_size in (1, 4, 8, 16, 32, 64):
        text = _Packet(bin_size).text(plots)
        if most_bytes is None or len(text) <= most_bytes:
            break
    return text


class _Packet:
    def __init__(self, bin_size: int) -> None:
        self._bin_size = bin_size
        self._numbers: dict[tuple[float, float, bytes], int] = {}

    def text(self, plots: Sequence[Plot]) -> str:
        described = [self._plot(plot) for plot in plots]
        arrays = [{"start": start, "step": step, "length": len(data) // 4} for start, step, data in self._numbers]
        header = json.dumps({"plots": described, "arrays": arrays}, allow_nan=False).encode()
        whole = b"".join([len(header).to_bytes(4, "little"), header, *(data for *_, data in self._numbers)])
        return base64.b64encode(zlib.compress(whole, 3)).decode()

    def _plot(self, plot: Plot) -> dict[str, Any]:
        panels = [
            vars(panel)
            | {
                "traces": [
                    self._trace(each, plot.log, panel.log) for each in panel.traces if np.isfinite(each.y).any()
                ],
                "rules": [vars(rule) for rule in panel.rules],
            }
            for panel in plot.panels
        ]
        thinned = self._bin_size > 1 and any(len(each.x) > DENSE for panel in plot.panels for each in panel.traces)
        note = (
            f" To keep the page small, only the extremes are kept of every {self._bin_size} points." if thinned else ""
        )
        return vars(plot) | {"panels": panels, "caption": plot.caption + note}

    def _trace(self, trace: Trace, log_x: bool, log_y: bool) -> dict[str, Any]:
        """Values on a logarithmic axis travel as their logarithms."""
        dense = _is_dense(trace)
        trace = thinned(trace, self._bin_size) if len(trace.x) > DENSE and self._bin_size > 1 else trace
        x, y = _on_axis(trace.x, log_x), _on_axis(trace.y, log_y)
        x_step = np.nanmin(np.abs(np.diff(x))) / 8 if dense else _range(x) / 1e6
        # The bulk sets the step of a curve, so that one spike does not coarsen it.
        y_step = max(_range(y, 1) / 500, _range(y) / 50_000) if dense else _range(y) / 50_000
        error = None if trace.error is None else self._array(trace.error, y_step)
        return vars(trace) | {"x": self._array(x, x_step), "y": self._array(y, y_step), "error": error}

    def _array(self, values: np.ndarray, step: float) -> int:
        known = np.isfinite(values)
        start = float(values[known].min()) if known.any() else 0.0
        step = float(max(step, _range(values) / MOST_STEPS)) or 1.0
        change: np.ndarray = np.diff(
            np.where(known, np.rint((values - start) / step) + 1, 0).astype(np.int64), prepend=0
        )
        planes = ((change << 1) ^ (change >> 63)).astype("<u4").view(np.uint8).reshape(-1, 4).T
        return self._numbers.setdefault((start, step, planes.tobytes()), len(self._numbers))


def thinned(trace: Trace, bin_size: int) -> Trace:
    """The least and the greatest value of each bin, so that no line or spike is lost."""
    starts = np.arange(0, len(trace.x), bin_size)
    if not _is_dense(trace):
        bins = in_blocks(np.nan_to_num(trace.y - np.nanmean(trace.y)), bin_size)
        rows = np.unique(np.minimum([starts + bins.argmin(axis=1), starts + bins.argmax(axis=1)], len(trace.x) - 1))
        error, notes = None if trace.error is None else trace.error[rows], [trace.notes[n] for n in rows if trace.notes]
        return replace(trace, x=trace.x[rows], y=trace.y[rows], error=error, notes=notes)
    ends = np.minimum(starts + bin_size, len(trace.x)) - 1
    low, high = np.fmin.reduceat(trace.y, starts), np.fmax.reduceat(trace.y, starts)
    y = np.where(trace.y[starts] > trace.y[ends], [high, low], [low, high])
    first, last = trace.x[starts], trace.x[ends]
    return replace(trace, x=np.column_stack([3 * first + last, first + 3 * last]).ravel() / 4, y=y.T.ravel())


def _is_dense(trace: Trace) -> bool:
    return trace.kind in ("line", "band") and len(trace.x) > DENSE


def _on_axis(values: np.ndarray, log: bool) -> np.ndarray:
    return np.log10(np.where(values > 0, values, np.nan)) if log else values.astype(float)


def _range(values: np.ndarray, percent_cut: float = 0) -> float:
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0
    return float(np.ptp(np.percentile(values, [percent_cut, 100 - percent_cut]) if percent_cut else values))
