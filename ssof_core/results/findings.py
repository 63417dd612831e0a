"""What a run's checks of itself found, and their verdict."""

import re
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
from pydantic import FiniteFloat

from ssof_core.data.base import Frozen
from ssof_core.data.errors import order_ranges
from ssof_core.results.orders import OrderResult

# A finding's text names at most this many files, or ranges of orders. Its fields hold them all.
FILES_NAMED, RANGES_NAMED = 3, 6


class Repair(Frozen):
    """A change that a check makes to one exposure's combined velocity."""

    file: str
    """The exposure's name in rv.csv."""
    reason: str
    """Why the velocity is changed. If it is left out, rejected.csv gives this reason."""
    shift: FiniteFloat | None = None
    """The m/s that are added to the velocity. None leaves the velocity out."""
    shift_err: FiniteFloat = 0.0
    """The error of `shift` in m/s, which is added to the velocity's own in quadrature."""
    is_zero_point: bool = False
    """Whether it mends a drift of the instrument, which a survey's other stars may measure better."""


class Finding(Frozen):
    """What one check saw, as a row of checks.csv or skipped.csv."""

    status: Literal["pass", "caution", "fail", "skipped"]
    """"caution": look before trusting the velocities. "fail": they or their errors are wrong as they stand.
    "skipped": the run lacks the data for this check, as a sound run may."""
    finding: str
    """One sentence: what was seen, the causes that the data allow, and what to do."""
    check: str = ""
    """The check's name. SSOF fills it in."""
    stage: Literal["input", "repair", "fit"] = "input"
    """When it was found. All but those about the "input" are found anew when the orders are combined anew."""
    files: tuple[str, ...] = ()
    """Every file that it concerns, by its name in rv.csv. It is empty if the finding singles out none."""
    orders: tuple[tuple[str, int, int], ...] = ()
    """Every order that it concerns, each as its instrument, physical order and slice."""
    repairs: tuple[Repair, ...] = ()
    """What was done to the velocities because of it. Only `Check.repair` may ask for these."""

    @property
    def is_fault(self) -> bool:
        """Whether it is a caution or a failure."""
        return self.status in ("caution", "fail")


def passed(text: str, files: Iterable[str] = ()) -> Finding:
    """Make a finding of no fault. One that names `files` becomes a note of the run."""
    return Finding(status="pass", finding=text, files=tuple(files))


def skipped(text: str) -> Finding:
    """Make a finding which says what a check lacked. If a sound run would have had that, give a caution instead."""
    return Finding(status="skipped", finding=text)


def caution(text: str, files: Iterable[str] = (), orders: Iterable[OrderResult] = ()) -> Finding:
    """Make a finding that asks the user to look at these files or orders before trusting the velocities."""
    keys = tuple(order.identity for order in orders)
    return Finding(status="caution", finding=text, files=tuple(dict.fromkeys(files)), orders=keys)


def failure(text: str, files: Iterable[str] = (), orders: Iterable[OrderResult] = ()) -> Finding:
    """Make a finding which says that the velocities or their errors are wrong."""
    return caution(text, files, orders).replace(status="fail")


def repaired(
    files: Sequence[str], rv: np.ndarray, rv_err: np.ndarray, repairs: Iterable[Repair]
) -> tuple[np.ndarray, np.ndarray]:
    """Apply repairs to copies of the velocities and errors of these files. One that is left out becomes NaN."""
    rv, rv_err, places = rv.copy(), rv_err.copy(), {file: n for n, file in enumerate(files)}
    for repair in repairs:
        if (n := places.get(repair.file)) is not None:
            rv[n] += np.nan if repair.shift is None else repair.shift
            rv_err[n] = np.nan if repair.shift is None else np.hypot(rv_err[n], repair.shift_err)
    return rv, rv_err


def rows_of(check: str, found: Iterable[Finding], sound: str) -> list[Finding]:
    """Make a check's rows: each distinct fault, or else one pass, and then whatever it skipped.

    The pass has the text `sound` if the check gave no finding at all.
    """
    distinct = list(dict.fromkeys(found))
    passes, skips = ([each for each in distinct if each.status == status] for status in ("pass", "skipped"))
    rows = [each for each in distinct if each.is_fault]
    if not rows and (passes or not skips):
        files = dict.fromkeys(file for each in passes for file in each.files)
        rows = [passed("; ".join(each.finding for each in passes) or sound, files)]
    return [each.replace(check=check) for each in [*rows, *skips]]


def made_and_skipped(findings: Sequence[Finding]) -> tuple[list[Finding], list[Finding]]:
    """Part the findings of the checks that were made from the skipped ones.

    A check may speak at several stages. It is listed as passed only once, and only if it passed in full at each.
    """
    settled, made = {each.check for each in findings if each.status != "pass"}, []
    for each in findings:
        if each.is_fault or (each.status == "pass" and (each.files or each.check not in settled)):
            made.append(each)
            settled.add(each.check)
    return made, list(dict.fromkeys(each for each in findings if each.status == "skipped"))


def worst_first(findings: Iterable[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda each: (each.status != "fail", not each.is_fault))


def count_passed(findings: Sequence[Finding]) -> int:
    """Count the checks that were made in full and found no fault."""
    return len({each.check for each in findings} - {each.check for each in findings if each.status != "pass"})


def as_warnings(findings: Iterable[Finding]) -> list[str]:
    return [each.finding for each in findings if each.is_fault]


def verdict(findings: Sequence[Finding]) -> str:
    """Sum up the findings in one line, which starts with the worst status and counts the checks not made."""
    if not findings:
        return "not checked"
    failed, cautioned, unmade = (
        list(dict.fromkeys(each.check for each in findings if each.status == status))
        for status in ("fail", "caution", "skipped")
    )
    rest = f"; {len(unmade)} check{'s' * (len(unmade) > 1)} could not be made" if unmade else ""
    if failed:
        return f"FAIL ({', '.join(failed)}): do not use these velocities as they stand{rest}"
    if cautioned:
        return f"caution ({', '.join(cautioned)}): read the warnings before using these velocities{rest}"
    return f"pass: {'' if unmade else 'all '}{count_passed(findings)} checks{rest}"


def shortened(verdict: str) -> str:
    """Cut a verdict down to its status and its count of the checks not made, for a table of many runs."""
    return re.sub(r": [^;]*", "", verdict, count=1)


def named(files: Sequence[str]) -> str:
    """Name the first few of these files, and count the rest."""
    more = f" and {len(files) - FILES_NAMED} more" if len(files) > FILES_NAMED else ""
    return ", ".join(files[:FILES_NAMED]) + more


def named_orders(numbers: Iterable[int]) -> str:
    """Write order numbers as ranges, such as "93-94,103", or count them where that would be long."""
    distinct = set(numbers)
    ranges = order_ranges(distinct).split(",")
    if len(ranges) <= RANGES_NAMED:
        return ",".join(ranges)
    return f"{','.join(ranges[:RANGES_NAMED])} and others ({len(distinct)} in all)"
