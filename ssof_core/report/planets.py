"""The parts of a page that show what `ssof orbit` and `ssof search` found in the velocities."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from ssof_core.data.display import with_error
from ssof_core.data.errors import InputError
from ssof_core.planets.results import OrbitFit, Samples
from ssof_core.planets.search import PlanetSearch
from ssof_core.report.orbit_plots import detection_limits, folded, glom_series, posterior, residuals
from ssof_core.report.parts import (
    Badge,
    Figures,
    Line,
    Link,
    Notice,
    Page,
    Part,
    Section,
    Status,
    Table,
    Uncertain,
    counted,
)
from ssof_core.results.run import Run
from ssof_core.store.planets import ORBIT_FILE, SEARCH_FILE, load_orbit, load_search

VERDICTS: dict[str, Status] = {"planet": "pass", "unsure": "caution", "activity": "remark", "window": "remark"}
ELEMENTS = {
    "period": "Period (d)",
    "semi_amplitude": "K (m/s)",
    "eccentricity": "e",
    "omega": "ω (°)",
    "conjunction": "Conjunction (BJD)",
}
MASSES = {"minimum_mass": "m sin i (Earths)", "semi_major_axis": "a (au)"}


@dataclass(frozen=True)
class PlanetWork:
    """What a run's folder holds of the work on its velocities, and why any such file cannot be shown."""

    orbit: OrbitFit | None = None
    search: PlanetSearch | None = None
    faults: Sequence[str] = ()

    @classmethod
    def in_folder(cls, folder: Path, run: Run) -> Self:
        """Read the folder's orbit, and the latest search of this run in the folder or in one just below it."""
        searches = [path for place in ("", "*/") for path in folder.glob(place + SEARCH_FILE) if path.is_file()]
        orbit, search, faults = None, None, []
        for path in filter(os.path.lexists, [folder / ORBIT_FILE, *sorted(searches, key=os.path.getmtime)]):
            try:
                if path.name == ORBIT_FILE:
                    orbit = load_orbit(path, run)
                else:
                    search = load_search(path, run)
            except InputError as error:
                faults.append(str(error).replace(str(path), path.relative_to(folder).as_posix()))
        return cls(orbit, search, faults)

    def headline(self) -> list[Part]:
        """Give the lines for the first screen."""
        parts: list[Part] = []
        if self.search:
            found = f" found {_outcome(self.search)}.{_doubts(self.search.orbit)}"
            parts += [Line("The ", Link("search", "#search"), found), *_signal_notices(self.search, "planet", "unsure")]
        if self.orbit and self.orbit.planets:
            parts.append(
                Line("The ", Link("fitted orbit", "#orbit"), f" has {_elements(self.orbit)}.{_doubts(self.orbit)}")
            )
        return [*parts, *(Notice("caution", "Not shown", fault) for fault in self.faults)]

    def sections(self, run: Run) -> list[Section]:
        found = []
        if search := self.search:
            parts = [_signals(search), *_orbit(search.orbit, run), Figures([detection_limits(search)])]
            found.append(Section("Search", _outcome(search), parts, "search"))
        if self.orbit:
            found.append(Section("Orbit", _elements(self.orbit) or "no planet", _orbit(self.orbit, run), "orbit"))
        advice = (
            "“ssof search DIR --out DIR/search” looks for planets, and “ssof orbit DIR” fits an orbit. Both show here."
        )
        return found or [Section("Planets", "not fitted", [advice], "orbit")]


def search_page(search: PlanetSearch) -> Page:
    """Make the page of a search alone, whose velocities may come from any runs and tables."""
    parts: list[Part] = [
        *(
            Notice("fail" if " is FAIL " in text else "caution", "Verdict", text)
            for text in search.orbit.table.verdicts
        ),
        f"The search found {_outcome(search)}.",
        *_signal_notices(search, *VERDICTS),
        _signals(search),
        *_orbit(search.orbit, None),
        Figures([detection_limits(search)]),
    ]
    return Page("Search for planets", parts)


def _outcome(search: PlanetSearch) -> str:
    planets = counted(len(search.planets), "planet") if search.planets else "no planet"
    others = len(search.signals) - len(search.planets)
    return f"{planets} and {counted(others, 'other signal')}" if others else planets


def _doubts(orbit: OrbitFit) -> str:
    return f" Read its {counted(len(orbit.warnings), 'warning')}." * bool(orbit.warnings)


def _signal_notices(search: PlanetSearch, *verdicts: str) -> list[Part]:
    return [
        Notice(
            VERDICTS[each.verdict],
            each.verdict,
            f"P = {with_error(each.period, each.period_err)} d, K = {with_error(each.k, each.k_err)} m/s; "
            + each.reason,
        )
        for each in search.signals
        if each.verdict in verdicts
    ]


def _signals(search: PlanetSearch) -> Table:
    headings = {
        "Verdict": "",
        "Period (d)": "±",
        "K (m/s)": "±",
        "False alarm": ".1g",
        "Alias (d)": ".5g",
        "Reason": "",
    }
    rows = [
        [
            Badge(each.verdict, VERDICTS[each.verdict]),
            Uncertain(each.period, each.period_err, each.period_err),
            Uncertain(each.k, each.k_err, each.k_err),
            *(each.false_alarm, each.alias, each.reason),
        ]
        for each in search.signals
    ]
    note = "These are the best fit's figures. An alias is a rival period that the data cannot rule out."
    return Table("verdicts.csv", headings, rows, note, style="prose")


def _orbit(orbit: OrbitFit, run: Run | None) -> list[Part]:
    names, numbers = ELEMENTS | (MASSES if orbit.stellar_mass else {}), range(len(orbit.planets))
    rows: list[list[object]] = [[str(n + 1)] for n in numbers]
    for name in names:
        for row, figures in zip(rows, orbit.figures(name), strict=True):
            row.append(Uncertain(*(each and np.degrees(each) for each in figures) if name == "omega" else figures))
    models = [counted(len(orbit.planets), "orbit"), *orbit.terms, *orbit.noise_models, *["GLOM"] * bool(orbit.glom)]
    left_out = f", of which {len(orbit.left_out)} were left out" * bool(orbit.left_out)
    return [
        *(Notice("caution", "", text) for text in orbit.warnings),
        f"The model ({', '.join(models)}) was fitted to {len(orbit.table)} values of {orbit.table.column}{left_out}.",
        Table("orbits.csv", {"Orbit": ""} | dict.fromkeys(names.values(), "±"), rows, _sampling(orbit.samples)),
        Figures([*(folded(orbit, n, run) for n in numbers), residuals(orbit, run), glom_series(orbit, run)]),
        Figures([posterior(orbit, n) for n in numbers]),
    ]


def _sampling(samples: Samples | None) -> str:
    if samples is None:
        return "The errors come from the curvature at the best fit."
    return (
        f"These are the posterior's medians and 68% intervals, from {samples.effective_size:.0f} effective draws with "
        f"an R-hat of {samples.r_hat:.3f}." + " The chains have not converged." * (not samples.converged)
    )


def _elements(orbit: OrbitFit) -> str:
    pairs = zip(orbit.figures("period"), orbit.figures("semi_amplitude"), strict=True)
    return "; ".join(f"P = {Uncertain(*period)} d, K = {Uncertain(*k)} m/s" for period, k in pairs)
