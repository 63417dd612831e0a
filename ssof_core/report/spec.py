"""A figure as plain data. The page draws it in the browser, and `drawing` draws it with matplotlib."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, RED, GREEN, PINK, ORANGE, SKY = COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
BLACK, GREY, PALE = "#222222", "#8a8a8a", "#d5d5d5"


@dataclass(frozen=True)
class Trace:
    """NaN leaves a gap. A band fills from −y to y, and rings are hollow points."""

    kind: Literal["line", "band", "points", "rings"]
    x: np.ndarray
    y: np.ndarray
    error: np.ndarray | None = None
    colour: str = BLUE
    label: str = ""
    notes: Sequence[str] = ()
    """What the page says of each point under the pointer."""


@dataclass(frozen=True)
class Rule:
    """A dashed line across a panel, at a value of x or of y."""

    axis: Literal["x", "y"]
    value: float
    label: str = ""


@dataclass(frozen=True)
class Panel:
    label: str
    traces: Sequence[Trace]
    rules: Sequence[Rule] = ()
    title: str = ""
    height: float = 1.0
    limits: tuple[float, float] | None = None
    log: bool = False


@dataclass(frozen=True)
class Plot:
    """Panels one above another, with one x axis."""

    title: str
    label: str
    panels: Sequence[Panel]
    caption: str = ""
    log: bool = False
    categories: Sequence[str] = ()
    """Names of x = 0, 1, …, in place of numbers."""


ZERO = (Rule("y", 0.0),)


def time_axis(bjd: np.ndarray) -> tuple[np.ndarray, str]:
    """Days from a round date, and the label that says which."""
    zero = int(bjd.min() // 1000 * 1000) if len(bjd) else 0
    return bjd - zero, f"BJD − {zero}"


def grouped_points(
    groups: Sequence[str], x: np.ndarray, y: np.ndarray, error: np.ndarray | None, notes: Sequence[str] = ()
) -> list[Trace]:
    """Points in one colour for each group, which is named if there are several."""
    names, traces = sorted(set(groups)), []
    for n, name in enumerate(names):
        rows = np.flatnonzero([group == name for group in groups])
        own_error, own_notes = (
            None if error is None else error[rows],
            [notes[row] for row in rows.tolist()] if notes else (),
        )
        label = name if len(names) > 1 else ""
        traces.append(Trace("points", x[rows], y[rows], own_error, COLOURS[n % len(COLOURS)], label, own_notes))
    return traces
