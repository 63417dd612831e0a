"""What a run's checks of itself found, and their verdict."""

from collections.abc import Iterable, Sequence
from typing import Literal

from ssof_core.data.base import Frozen

FILES_NAMED = 3


class Finding(Frozen):
    """One row of checks.csv."""

    status: Literal["pass", "caution", "fail"]
    """"caution": look before trusting the velocities. "fail": they or their errors are wrong as they stand."""
    finding: str
    """One sentence: what was seen, in which files or orders, the likeliest cause, and what to do."""
    check: str = ""
    """The check's name. SSOF fills it in."""
    stage: Literal["input", "fit"] = "input"
    """Whether it was found before the fits, or after them and so anew when the orders are combined anew."""


def passed(text: str) -> Finding:
    return Finding(status="pass", finding=text)


def caution(text: str) -> Finding:
    return Finding(status="caution", finding=text)


def failure(text: str) -> Finding:
    return Finding(status="fail", finding=text)


def rows_of(check: str, found: Iterable[Finding], sound: str) -> list[Finding]:
    """A check's rows: each distinct fault, or else one pass. `sound` is its text if the check gave none."""
    distinct = list(dict.fromkeys(found))
    faults = [each for each in distinct if each.status != "pass"]
    rows = faults or [passed("; ".join(each.finding for each in distinct) or sound)]
    return [each.replace(check=check) for each in rows]


def as_warnings(findings: Iterable[Finding]) -> list[str]:
    return [each.finding for each in findings if each.status != "pass"]


def verdict(findings: Sequence[Finding]) -> str:
    """One line, which starts with the worst status."""
    if not findings:
        return "not checked"
    failed, cautioned = (
        list(dict.fromkeys(each.check for each in findings if each.status == status)) for status in ("fail", "caution")
    )
    if failed:
        return f"FAIL ({', '.join(failed)}): do not use these velocities as they stand"
    if cautioned:
        return f"caution ({', '.join(cautioned)}): read the warnings before using these velocities"
    return f"pass: all {len({each.check for each in findings})} checks"


def named(files: Sequence[str]) -> str:
    """A few of these files, and how many more there are."""
    more = f" and {len(files) - FILES_NAMED} more" if len(files) > FILES_NAMED else ""
    return ", ".join(files[:FILES_NAMED]) + more
