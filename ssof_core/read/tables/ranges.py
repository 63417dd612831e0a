"""Mask files: a range of wavelengths in each row, among labels that may hold blanks and numbers of their own."""

import os
import re

from ssof_core.data.errors import InputError
from ssof_core.data.spectra import ANGSTROM_RANGE
from ssof_core.read.tables.headings import column_name
from ssof_core.read.tables.text import Row, TextTable, read_table, read_text, readings

ENDS = ("lo|low|lower|min|start|begin|from|left|blue", "hi|high|upper|max|end|stop|to|right|red")
AIR = re.compile(r"(?<![a-z])air(?![a-z]|[ _-]?(glow|mass))", re.IGNORECASE)
NO_LONGER_AIR = re.compile(r"vac.*\b(not|from) (in )?air|from air to vac", re.IGNORECASE)
YEAR = r"(19|20)\d\d"
STAR_OR_YEAR = re.compile(rf"\b((HD|HIP|HR|GJ|Gl|LHS|TOI|KOI|Kepler)[ -]?\d+|{YEAR})\b", re.IGNORECASE)
MISTYPED = re.compile(r"\d[\dOlI]{3}[\w.,]*")
TITLE_HINT = "if it is a title, start it with #"


def read_ranges(path: str | os.PathLike[str]) -> list[list[float]]:
    """Read each row's range in vacuum Ångström, from the columns headed low and high or else from its only pair."""
    table = read_table(path, holds_data=_may_be_range)
    headed = _headed_ends(table)
    if not (headed and "vac" in table.header[headed[0]].lower()):
        for line, text in enumerate(read_text(path).split("\n"), 1):
            if AIR.search(text) and not NO_LONGER_AIR.search(text):
                raise InputError(f"{path}, line {line}: it says 'air', and a mask must be in vacuum Ångström")
    ranges = [[table.number(row, column) for column in _ends(table, row, headed)] for row in table.rows]
    if all(low > high for low, high in ranges):  # the high end comes first; in only some rows, that is a slip
        ranges = [ends[::-1] for ends in ranges]
    for row, (low, high) in zip(table.rows, ranges, strict=True):
        if any(re.fullmatch(YEAR, f"{end:.10g}") for end in (low, high)):
            raise table.error(f"{low:g} to {high:g} looks like years, not wavelengths; {TITLE_HINT}", row)
        if not ANGSTROM_RANGE[0] <= low < high <= ANGSTROM_RANGE[1]:
            raise table.error(f"{low:.10g} to {high:.10g} is not a range from low to high in Ångström", row)
    return ranges


def _is_wavelength(cell: str) -> bool:
    """Tell whether a cell is a wavelength. A mistyped one counts, so that it is reported and not passed over."""
    values = readings(cell).values()
    return (
        any(ANGSTROM_RANGE[0] <= each <= ANGSTROM_RANGE[1] for each in values)
        if values
        else bool(MISTYPED.fullmatch(cell))
    )


def _may_be_range(row: Row) -> bool:
    """Tell whether a row at the top is more than a title, which may name a star and a year."""
    text = STAR_OR_YEAR.sub("", " ".join(row.cells))
    numbers = re.findall(r"\d+[.,]\d+|\d{3,}", text)
    return len(numbers) > 1 or any(map(_is_wavelength, text.split())) or all(map(readings, row.cells))


def _headed_ends(table: TextTable) -> list[int]:
    """Find the columns of the low and the high end, if the header names one of each."""
    names = ["" if AIR.search(heading) else column_name(heading) for heading in table.header]
    forms = (rf"(.*_)?(w|wl|l|λ|lambda|wave|wavelength)?({words})(_.*)?" for words in ENDS)
    lows, highs = ([n for n, name in enumerate(names) if re.fullmatch(form, name)] for form in forms)
    return lows + highs if len(lows) == len(highs) == 1 else []


def _ends(table: TextTable, row: Row, headed: list[int]) -> list[int]:
    found = [n for n, cell in enumerate(row.cells) if _is_wavelength(cell)]
    pairs = [[n, n + 1] for n in found if n + 1 in found]
    # Where blanks part the columns, a label's second word shifts the rest to the right.
    shifted = len(row.cells) > len(table.header) or (
        not table.separator and headed[:1] > [0] and len(pairs) > 1 and 0 not in found
    )
    if headed and not shifted:
        return headed
    if len(pairs) == 1:
        return pairs[0]
    text = " ".join(row.cells)[:60]
    if pairs:
        advice = "separate the columns by commas, and head the range's ends low and high"
        raise table.error(f"{text!r} has more than two numbers that may be wavelengths; {advice}", row)
    raise table.error(f"{text!r} has no range, which is two wavelengths in Ångström side by side; {TITLE_HINT}", row)
