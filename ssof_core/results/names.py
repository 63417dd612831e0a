"""Users' text as it stands in a table, and finding a file by the name that a table gives it."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import PurePath

from ssof_core.data.errors import printable

FORMULA_STARTS = ("=", "+", "-", "@")


@lru_cache(maxsize=256)  # A long table repeats a few names in every row.
def table_text(text: str) -> str:
    """Keep a text to one line, and put a ' before any that a spreadsheet would take for a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(FORMULA_STARTS) else text


def find_file(name: str, files: Sequence[str]) -> str | None:
    """Find which of `files` a user means by its name, its name as rv.csv writes it, or its path."""
    for wanted in (name, PurePath(name).name):
        if wanted in files:
            return wanted
        if len(found := [file for file in files if table_text(file) == wanted]) == 1:
            return found[0]
    return None
