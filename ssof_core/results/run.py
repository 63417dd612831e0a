"""A finished run, as the user gets it: its record, with tables and a summary."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ssof_core.data.display import html, text
from ssof_core.data.errors import InputError, order_ranges
from ssof_core.results.names import find_file
from ssof_core.results.orders import OrderResult
from ssof_core.results.record import RunRecord
from ssof_core.results.tables import TABLES, UNITS, as_table, by_zero_point

if TYPE_CHECKING:
    from astropy.table import Table


TABLE_NAMES = ", ".join(name.removesuffix(".csv") for name in TABLES)
LINES_SHOWN = 8
HEADINGS = ("Instrument", "Era", "Velocities", "Days", "rms (m/s)", "rms of rv_clean (m/s)", "Median error (m/s)")


class Run(RunRecord):
    """The whole result of a run."""

    def table(self, name: str = "rv") -> "Table":
        """Give what the CSV file of this `name` holds as an astropy table, with units. Missing values are masked."""
        if (rows := TABLES.get(name.removesuffix(".csv") + ".csv")) is None:
            raise InputError(f"there is no table {name!r}; the choices are: {TABLE_NAMES}")
        table = as_table(rows(self), UNITS | {key: column.unit or None for key, column in self.terms.items()})
        table.meta = {"target": ", ".join(self.targets), "verdict": self.verdict}
        return table

    def order(self, number: int, instrument: str | None = None, slice: int = 0) -> OrderResult:
        """One of `orders`. Raises `InputError` if there is no such order, or several.

        Args:
            number: The physical echelle order.
            instrument: Needed only if several have this order.
            slice: Which repeat of the order, from 0.
        """
        found = [
            each
            for each in self.orders
            if (each.order, each.slice) == (number, slice) and instrument in (None, each.instrument)
        ]
        if not found:
            names = dict.fromkeys(each.instrument for each in self.orders)
            own = {name: order_ranges({o.order for o in self.orders if o.instrument == name}) for name in names}
            wanted = f"{number!r:.80} (slice {slice}) of {instrument or 'any instrument'}"
            raise InputError(f"this run has no order {wanted}; it has {', '.join(map(' '.join, own.items()))}")
        if len(found) > 1:
            raise InputError(f"order {number} is in {' and '.join(o.instrument for o in found)}; give `instrument`")
        return found[0]

    def exposure_index(self, exposure: int | str) -> int:
        """The place in `exposures`, `rv` and the other series of an `exposure` given by its file name or index."""
        if isinstance(exposure, int | np.integer) and -len(self.exposures) <= exposure < len(self.exposures):
            return int(exposure) % len(self.exposures)
        names = [each.file for each in self.exposures]
        if (name := find_file(str(exposure), names)) is not None:
            return names.index(name)
        raise InputError(f"this run has no exposure {exposure!r:.200}; it has {len(names)}, such as {names[0]}")

    def __repr__(self) -> str:
        target = f" of {self.targets[0]!r}" if self.targets else ""
        return f"<Run{target}: {_counts(self)}, {len(self.rejected)} file(s) rejected, {len(self.warnings)} warning(s)>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        unused = [f"{each.instrument} order {each.order}: {each.reason}" for each in self.orders if not each.used]
        parts = [
            f"<p>Verdict: {text(self.verdict)}</p>",
            _listed("Warnings", self.warnings, "run.warnings", opened=True),
            _listed("Rejected files", [f"{each.file}: {each.reason}" for each in self.rejected], "run.rejected"),
            _listed("Orders not used", unused, "run.table('orders')"),
            f"<p>Indicators: {text(', '.join(self.indicators))}</p>" if self.indicators else "",
            f"<p><code>run.table(name)</code> gives {TABLE_NAMES}.</p>",
        ]
        title = f"SSOF run{' of ' + ', '.join(self.targets) if self.targets else ''}: {_counts(self)}"
        return html(title, HEADINGS, list(_zero_points(self)), "".join(parts))


def _counts(run: RunRecord) -> str:
    used = sum(order.used for order in run.orders)
    return f"{np.isfinite(run.rv).sum()} velocities from {used} of {len(run.orders)} orders"


def _zero_points(run: RunRecord) -> Iterator[Sequence[str]]:
    """A row for each, since a scatter across them would mostly be their offsets."""
    for names, rows in sorted(by_zero_point(run).items()):
        rms = ("" if rv is None else f"{np.std(rv[rows]):.2f}" for rv in (run.rv, run.rv_clean))
        yield *names, str(len(rows)), f"{np.ptp(run.bjd[rows]):.1f}", *rms, f"{np.median(run.rv_err[rows]):.2f}"


def _listed(title: str, lines: Sequence[str], source: str, opened: bool = False) -> str:
    if not lines:
        return ""
    more = [f"and {len(lines) - LINES_SHOWN} more in {source}"] if len(lines) > LINES_SHOWN else []
    items = "".join(f"<li>{text(line)}</li>" for line in [*lines[:LINES_SHOWN], *more])
    return f"<details{' open' if opened else ''}><summary>{title} ({len(lines)})</summary><ul>{items}</ul></details>"
