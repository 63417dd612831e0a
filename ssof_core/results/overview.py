"""A run in a few lines, for the prompt and for a notebook."""

from collections.abc import Iterable, Iterator, Sequence
from html import escape

import numpy as np

from ssof_core.results.record import RunRecord
from ssof_core.results.tables import TABLES

LINES_SHOWN = 8
HEADINGS = ("Instrument", "Era", "Velocities", "Days", "rms (m/s)", "rms of rv_clean (m/s)", "Median error (m/s)")


def one_line(run: RunRecord) -> str:
    target = f" of {run.targets[0]!r}" if run.targets else ""
    return f"<Run{target}: {_counts(run)}, {len(run.rejected)} file(s) rejected, {len(run.warnings)} warning(s)>"


def as_html(run: RunRecord) -> str:
    unused = [f"{each.instrument} order {each.order}: {each.reason}" for each in run.orders if not each.used]
    parts = [
        f"<p><b>SSOF run{_text(' of ' + ', '.join(run.targets)) if run.targets else ''}</b>: {_counts(run)}</p>",
        f"<table>{_row('th', HEADINGS)}{''.join(_row('td', row) for row in _zero_points(run))}</table>",
        _listed("Warnings", run.warnings, "run.warnings", opened=True),
        _listed("Rejected files", [f"{each.file}: {each.reason}" for each in run.rejected], "run.rejected"),
        _listed("Orders not used", unused, "run.table('orders')"),
        f"<p>Indicators: {_text(', '.join(run.indicators))}</p>" if run.indicators else "",
        f"<p><code>run.table(name)</code> gives {', '.join(name.removesuffix('.csv') for name in TABLES)}.</p>",
    ]
    # The classes keep a notebook from typesetting what lies between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _counts(run: RunRecord) -> str:
    used = sum(order.used for order in run.orders)
    return f"{np.isfinite(run.rv).sum()} velocities from {used} of {len(run.orders)} orders"


def _zero_points(run: RunRecord) -> Iterator[Sequence[str]]:
    """A row for each, since a scatter across them would mostly be their offsets."""
    groups: dict[tuple[str, str], list[int]] = {}
    for index in np.flatnonzero(np.isfinite(run.rv)).tolist():
        groups.setdefault((run.exposures[index].instrument, run.exposures[index].era), []).append(index)
    for names, rows in sorted(groups.items()):
        rms = ("" if rv is None else f"{np.std(rv[rows]):.2f}" for rv in (run.rv, run.rv_clean))
        yield *names, str(len(rows)), f"{np.ptp(run.bjd[rows]):.1f}", *rms, f"{np.median(run.rv_err[rows]):.2f}"


def _row(tag: str, cells: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"


def _listed(title: str, lines: Sequence[str], source: str, opened: bool = False) -> str:
    if not lines:
        return ""
    more = [f"and {len(lines) - LINES_SHOWN} more in {source}"] if len(lines) > LINES_SHOWN else []
    items = "".join(f"<li>{_text(line)}</li>" for line in [*lines[:LINES_SHOWN], *more])
    return f"<details{' open' if opened else ''}><summary>{title} ({len(lines)})</summary><ul>{items}</ul></details>"


def _text(text: str) -> str:
    return escape("".join(letter if letter.isprintable() else " " for letter in text))
