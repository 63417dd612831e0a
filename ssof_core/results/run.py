"""A finished run, as the user gets it: its record, with tables and a summary."""

from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from ssof_core.results.findings import verdict
from ssof_core.results.record import RunRecord
from ssof_core.results.tables import TABLES, by_zero_point, unit_table

if TYPE_CHECKING:
    from astropy.table import Table


LINES_SHOWN = 8
HEADINGS = ("Instrument", "Era", "Velocities", "Days", "rms (m/s)", "rms of rv_clean (m/s)", "Median error (m/s)")


class Run(RunRecord):
    """The whole result of a run."""

    def table(self, name: str = "rv") -> "Table":
        """An astropy table, with units, of what the CSV file of this `name` holds. Missing values are masked."""
        return unit_table(self, name)

    @property
    def verdict(self) -> str:
        """The outcome of `checks` in one line, which starts with "pass", "caution", "FAIL" or "not checked"."""
        return verdict(self.checks)

    def __repr__(self) -> str:
        target = f" of {self.targets[0]!r}" if self.targets else ""
        return f"<Run{target}: {_counts(self)}, {len(self.rejected)} file(s) rejected, {len(self.warnings)} warning(s)>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return as_html(self)


def as_html(run: RunRecord) -> str:
    unused = [f"{each.instrument} order {each.order}: {each.reason}" for each in run.orders if not each.used]
    parts = [
        f"<p><b>SSOF run{_text(' of ' + ', '.join(run.targets)) if run.targets else ''}</b>: {_counts(run)}</p>",
        f"<p>Verdict: {_text(verdict(run.checks))}</p>",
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
    for names, rows in sorted(by_zero_point(run).items()):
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
