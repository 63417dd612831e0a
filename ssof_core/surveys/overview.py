"""A survey's tables, and its page: the stars, linked to their reports, and a plot of the zero points."""

from itertools import groupby
from pathlib import Path
from urllib.parse import quote

import numpy as np

from ssof_core.report.page import write_page
from ssof_core.report.parts import Badge, Figures, Link, Notice, Page, Part, Section, Status, Table, counted
from ssof_core.report.spec import ZERO, Panel, Plot, Rule, Trace, time_axis
from ssof_core.results.findings import shortened
from ssof_core.results.record import Rejection
from ssof_core.results.tables import rows_of
from ssof_core.store.results import REPORT_FILE
from ssof_core.store.tables import write_csv
from ssof_core.surveys.folder import NIGHT_TABLE, PAGE, STAR_TABLE, STEP_TABLE, UNUSED_TABLE
from ssof_core.surveys.record import Night, Survey, SurveyStar, ZeroPointStep


def write_overview(survey: Survey, folder: Path) -> None:
    """Write the survey's tables and index.html."""
    write_csv(folder / STAR_TABLE, rows_of(SurveyStar, survey.stars))
    write_csv(folder / NIGHT_TABLE, rows_of(Night, survey.nights))
    write_csv(folder / STEP_TABLE, rows_of(ZeroPointStep, survey.steps))
    write_csv(folder / UNUSED_TABLE, rows_of(Rejection, survey.unused, ("file", "reason")))
    write_page(_page(survey), folder / PAGE)


def _page(survey: Survey) -> Page:
    statuses = [_status(star) for star in survey.stars]
    worst: Status = "fail" if "fail" in statuses else "caution" if "caution" in statuses else "pass"
    passed, doubted, failed = (statuses.count(status) for status in ("pass", "caution", "fail"))
    outcome = f"{passed} passed, {doubted} drew a caution, and {failed} failed a check or have no run"
    unused = Table(
        UNUSED_TABLE, {"File": "", "Reason": ""}, [[each.file, each.reason] for each in survey.unused], style="prose"
    )
    parts: list[Part] = [
        Notice(worst, "Verdicts", outcome, id="verdict"),
        *(Notice("caution", "warning", text) for text in survey.warnings),
        _stars(survey),
        Figures([_zero_points(survey)] if survey.nights else []),
        _steps(survey),
        Section("Left out", f"{counted(len(survey.unused), 'file')} with no spectrum", [unused], "left-out")
        if unused
        else None,
    ]
    return Page(f"Survey of {counted(len(survey.stars), 'star')}", parts)


def _status(star: SurveyStar) -> Status:
    return "fail" if star.failed else "pass" if star.verdict.startswith("pass") else "caution"


def _stars(survey: Survey) -> Table:
    headings = {"Star": "", "rms (m/s)": ".2f", "rms of rv_nzp (m/s)": ".2f", "Median error (m/s)": ".2f"}
    headings |= {"Exposures": "d", "Days": ".0f", "Strongest period (d)": ".4g", "Power": ".2f"}
    rows = [
        [
            Link(star.target, f"./{quote(star.folder)}/{REPORT_FILE}") if star.folder else star.target,
            *(star.rms, star.rms_nzp, star.median_err, star.exposures, star.days, star.period, star.power),
            star.instruments,
            Badge(shortened(star.verdict) if star.folder else star.verdict, _status(star)),
        ]
        for star in survey.stars
    ]
    note = (
        "Click a heading to sort. The strongest period is the highest peak in the periodogram of rv_nzp, and its power "
        "is the share of the variance that it explains. It need not be significant, as the star's report tells."
    )
    return Table("overview.csv", headings | {"Instruments": "", "Verdict": ""}, rows, note, style="prose")


def _steps(survey: Survey) -> Table:
    headings = {"Instrument": "", "First night after (BJD)": ".1f", "Step (m/s)": ".2f", "Error (m/s)": ".2f"}
    rows = [
        [
            *(step.instrument, step.bjd, step.size, step.size_err),
            f"The era {step.era} starts, so fit an offset" if step.era else "It is taken out of rv_nzp",
        ]
        for step in survey.steps
    ]
    return Table("overview-steps.csv", headings | {"Treatment": ""}, rows, style="prose")


def _zero_points(survey: Survey) -> Plot:
    days, label = time_axis(np.array([each.bjd for each in survey.nights]))
    zero, panels = survey.nights[0].bjd - days[0], []
    for instrument, own in groupby(survey.nights, lambda each: each.instrument):
        bjd, nzp, error, stars = np.transpose([(each.bjd, each.nzp, each.nzp_err, each.stars) for each in own])
        measured = Trace("points", bjd - zero, np.where(stars > 1, nzp, np.nan), error)
        thin = Trace("rings", bjd - zero, np.where(stars > 1, np.nan, nzp), error)
        steps = [Rule("x", each.bjd - zero - 0.5) for each in survey.steps if each.instrument == instrument]
        panels.append(Panel("Zero point (m/s)", [measured, thin], [*ZERO, *steps], instrument, 1.5))
    caption = (
        "These are from all stars, whereas each star is corrected by the others alone. Rings are nights with fewer "
        "than two stars to measure them. Vertical lines are steps."
    )
    return Plot("Nightly zero points", label, panels, caption)
