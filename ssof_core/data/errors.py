"""Faults in what the user gave, as opposed to faults in the program."""

from pydantic import ValidationError


class InputError(Exception):
    """Bad input or usage. The message names the file or option and the cause, and is shown as it is."""


class NotASpectrum(InputError):
    """A sound file of a known instrument that holds no stellar spectrum, such as a blaze or a lamp frame."""


class OrderError(Exception):
    """One order cannot be fitted. The message is its recorded reason; the other orders go on."""


def describe(error: ValidationError) -> str:
    """A validation error on one line, without the offending values, which may be whole arrays."""
    faults = []
    for fault in error.errors():
        cause = "unknown key" if fault["type"] == "extra_forbidden" else fault["msg"].removeprefix("Value error, ")
        place = ".".join(map(str, fault["loc"]))
        faults.append(f"{place}: {cause}" if place else cause)
    return "; ".join(faults)
