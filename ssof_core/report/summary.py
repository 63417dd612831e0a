"""The first screen of the report: what was found, how well, and what to distrust."""

import re
from typing import Any, NamedTuple

import numpy as np

from ssof_core.analysis.lines.rotation import vsini_range
from ssof_core.data.display import with_error
from ssof_core.data.transit import in_transit
from ssof_core.data.velocities import SECOND_STAR, night_numbers
from ssof_core.report import columns
from ssof_core.report.orders import order_links
from ssof_core.report.parts import Line, Link, Notice, Part, Status, Table, counted, link_to
from ssof_core.results.findings import caution, worst_first
from ssof_core.results.run import Run
from ssof_core.results.tables import by_zero_point

LOOKS: dict[str, Status] = {"pass": "pass", "caution": "caution", "fail": "fail", "skipped": "remark"}


class Concern(NamedTuple):
    """A warning as the page shows it, with the places in `Run.exposures` and `Run.orders` of what it is about."""

    notice: Notice
    exposures: list[int]
    orders: list[int]


def concerns(run: Run) -> list[Concern]:
    """List the run's failures, then its other warnings, and then the notes that single out some files."""
    faults = [each for each in worst_first(run.checks) if each.is_fault]
    of_checks = {each.finding for each in faults}
    faults += [caution(text) for text in run.warnings if text not in of_checks]
    faults += [each for each in run.checks if each.status == "pass" and each.files]
    place = {each.file: n for n, each in enumerate(run.exposures)}
    order_place, links, found = {each.identity: n for n, each in enumerate(run.orders)}, order_links(run), []
    for number, fault in enumerate(faults, 1):
        files = fault.files or _named_in(fault.finding, list(place))
        exposures = [place[file] for file in files if file in place]
        orders = [order_place[key] for key in fault.orders if key in order_place]
        items = {
            "Exposures": [
                link_to("exposure", file, file) if file in place else Link(file, "#left-out") for file in files
            ],
            "Orders": [links[n] for n in orders],
        }
        name = f"warning-{number}"
        mark = link_to("mark", name, "Mark only these in the figures") if exposures or orders else None
        status = LOOKS[fault.status] if fault.is_fault else "remark"
        notice = Notice(status, fault.check or "warning", fault.finding, items, mark, name)
        found.append(Concern(notice, exposures, orders))
    return found


def verdict(run: Run) -> Notice:
    if not np.isfinite(run.rv).any():
        return Notice("fail", "This run gave no velocities", "the reasons are below.", id="verdict")
    status = LOOKS[worst_first(run.checks)[0].status] if run.checks else "remark"
    return Notice(status, "Verdict", run.verdict, id="verdict")


def headline(run: Run) -> list[Part]:
    """Tell how many velocities there are and how precise they are, for each instrument and era."""
    kept, used = int(np.isfinite(run.rv).sum()), sum(order.used for order in run.orders)
    corrected = {name: each.value for name, each in columns.velocities(run).items() if name != "rv"}
    headings = {"Instrument": "", "RV rms (m/s)": ".2f", "Median error (m/s)": ".2f"}
    headings |= {f"{name} rms (m/s)": ".2f" for name in corrected}
    headings |= {"Exposures": "d", "Nights": "d", "Reduced χ² of a constant": ".1f", "Dates": ""}
    rows = [
        _data_set(run, " ".join(names).strip(), own, [each[own].std() for each in corrected.values()])
        for names, own in sorted(by_zero_point(run).items())
    ]
    files, orders = counted(kept + len(run.rejected), "file"), counted(len(run.orders), "order")
    note = f"Velocities for {kept} of {files}, from {used} of {orders}."
    parts: list[Part] = [Table("summary.csv", headings, rows, note, style="headline")]
    for each in run.offsets:
        offset = with_error(each.offset, each.offset_err)
        parts.append(f"{each.instrument} lies {offset} m/s above {each.reference}. This is left in the velocities.")
    if run.measured_against:
        parts.append(f"The zero point and the models are those of {run.measured_against}.")
    if (absolute := run.indicators.get("rv_absolute")) and np.isfinite(absolute.value).any():
        velocity = with_error(np.nanmean(absolute.value), np.nanmedian(absolute.error), 1e-3)
        parts.append(f"The star's mean barycentric velocity is {velocity} km/s.")
    if not run.has_two_stars and (bounds := vsini_range(run.orders)):
        least, most = (f"{speed / 1000:.1f}" for speed in bounds)
        parts.append(f"The star's v sin i is {f'between {least} and' if bounds[0] else 'under'} {most} km/s.")
    if inside := int(np.sum(in_transit(run.config.transit, run.exposures) & np.isfinite(run.rv))):
        effect = ", and the rms includes their Rossiter–McLaughlin effect."
        parts.append(Line(f"Of the velocities, {inside} lie in a ", Link("transit", "#transit"), effect))
    if SECOND_STAR in run.terms:
        parts.append(f"The spectra hold a second star, whose velocities are {SECOND_STAR}. The table is of the first.")
    if run.rotation:
        parts.append(
            Line("The ", Link("activity scores", "#indicators"), f" show a rotation period of {run.rotation}.")
        )
    return parts


def _named_in(text: str, files: list[str]) -> list[str]:
    """Find the files in a warning that carries no list of them, as those of plugins and of older runs may not."""
    return [file for file in files if file in text and re.search(rf"(?<![\w.-]){re.escape(file)}(?![\w-])", text)]


def _data_set(run: Run, name: str, rows: list[int], corrected_rms: list[float]) -> list[Any]:
    rv, error, bjd = run.rv[rows], run.rv_err[rows], run.bjd[rows]
    chi2 = np.sum(((rv - np.average(rv, weights=error**-2)) / error) ** 2) / (len(rv) - 1) if len(rv) > 1 else None
    dates = f"{_date(bjd.min())} to {_date(bjd.max())}"
    return [name, rv.std(), np.median(error), *corrected_rms, len(rv), len(set(night_numbers(bjd))), chi2, dates]


def _date(bjd: float) -> str:
    return str(np.datetime64("2000-01-01") + np.timedelta64(int(np.floor(bjd - 2_451_544.5)), "D"))
