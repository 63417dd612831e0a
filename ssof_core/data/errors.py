"""Faults in what the user gave, as opposed to faults in the program, and the wording of messages about them."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import groupby

from pydantic import ValidationError

MOST_SHOWN = 5  # A message names so many examples of what went wrong.


class InputError(Exception):
    """Bad input or usage. The message names the file or option and the cause, and is shown as it is."""


class NotASpectrum(InputError):
    """A sound file of a known instrument that holds no stellar spectrum, such as a blaze or a lamp frame."""


class OrderError(Exception):
    """One order cannot be fitted. The message is its recorded reason; the other orders go on."""


def describe(error: ValidationError) -> str:
    """Put a validation error on one line, without the offending values, which may be whole arrays."""
    faults = []
    for fault in error.errors():
        cause = "unknown key" if fault["type"] == "extra_forbidden" else fault["msg"].removeprefix("Value error, ")
        place = ".".join(map(str, fault["loc"]))
        faults.append(f"{place}: {cause}" if place else cause)
    return "; ".join(faults)


def as_text(text: str) -> str:
    """Write as escapes any bytes of a file name that are not Unicode."""
    return text.encode(errors="backslashreplace").decode()


def printable(text: str) -> str:
    """Replace each line break and control code in a user's text by a space."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def by_reason(left_out: Iterable[tuple[str, str]], more: str | None = None) -> list[str]:
    """Make an indented line for each distinct reason among some pairs of a name and a reason, the commonest first.

    With the words `more`, only the first few lines are given, and those words stand for any others.
    """
    names = defaultdict(list)
    for name, reason in left_out:
        names[reason].append(name)
    ranked = sorted(names.items(), key=lambda pair: -len(pair[1]))
    lines = [f"  {first}{f' and {len(rest)} more' if rest else ''}: {reason}" for reason, (first, *rest) in ranked]
    return [*lines[:MOST_SHOWN], f"  {more}"] if more and lines[MOST_SHOWN:] else lines


def order_ranges(orders: Iterable[int]) -> str:
    """Write order numbers as `--orders` takes them, such as "93-94,103"."""
    runs = (
        [order for _, order in run] for _, run in groupby(enumerate(sorted(orders)), lambda pair: pair[1] - pair[0])
    )
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def reason_for(error: BaseException) -> str:
    """Put an exception on one line, for a table."""
    if isinstance(error, ValidationError):
        text = f"invalid {error.title}: {describe(error)}"
    else:
        text = str(error) if isinstance(error, InputError | OrderError) else f"{type(error).__name__}: {error}"
    return as_text(" ".join(text.split()))
