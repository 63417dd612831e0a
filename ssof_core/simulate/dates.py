"""Dates of observation from a text file."""

from pathlib import Path

from ssof_core.data.errors import InputError


def read_dates(path: Path) -> list[float]:
    """The column `bjd` of a table or, if it has no header, its first. Commas or blanks part the columns."""
    try:
        text = path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: the dates cannot be read ({error.strerror})") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: the dates are not UTF-8 text") from None
    lines = {number: line.partition("#")[0].strip().lower() for number, line in enumerate(text.splitlines(), start=1)}
    rows = [(number, line.split("," if "," in line else None)) for number, line in lines.items() if line]
    header = [cell.strip() for cell in rows[0][1]] if rows else []
    column, body = (header.index("bjd"), rows[1:]) if "bjd" in header else (0, rows)
    dates = []
    for number, cells in body:
        try:
            dates.append(float(cells[column]))
        except (ValueError, IndexError):
            raise InputError(f"{path}: line {number} holds no Julian date; a header must name a column bjd") from None
    if not dates:
        raise InputError(f"{path}: there are no dates in it")
    return dates
