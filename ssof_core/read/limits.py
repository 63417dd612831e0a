"""How large an input may be. Sizes are judged by what a file claims, before anything is allocated for it."""

import math
import re
from collections.abc import Sequence

LARGEST_FILE = 2**30  # bytes, on disk and again after gunzipping
LARGEST_BUNDLE = 64 * 2**30  # a plain tar is never in memory whole
MOST_MEMBERS = 10_000
MOST_VALUES = 2**27  # in one array; a raw frame of 10,000 by 10,000 pixels is within it
MOST_HDUS = 1000
MOST_AXES = 8
MOST_COLUMNS = 999  # by the FITS standard
MOST_CARDS = 100_000
MOST_ROWS, MOST_PIXELS = 2000, 1_000_000  # of one exposure

BLOCK, CARD = 2880, 80
END_CARD = re.compile(rb"(?:.{80})*?END {77}", re.DOTALL)
SIZE_CARD = re.compile(rb"(Z?BITPIX|Z?NAXIS\d*|[PG]COUNT|TFIELDS) *= *'? *([+-]?\d+)", re.IGNORECASE)


def size_fault(size: int, limit: int) -> str | None:
    return f"{size / 2**20:,.0f} MiB is over the limit of {limit / 2**20:,.0f} MiB" if size > limit else None


def shape_fault(shape: Sequence[int], itemsize: int = 8) -> str | None:
    if any(length < 0 for length in shape):
        return f"claims the impossible shape {tuple(shape)}"
    if math.prod(max(length, 1) for length in shape) * max(itemsize, 8) > 8 * MOST_VALUES:
        return f"claims the shape {tuple(shape)}, which is over the limit of {MOST_VALUES:,} values"
    return None


def fits_fault(content: bytes) -> str | None:
    """Walks the headers ahead of astropy, which loops and allocates on their word. Other damage is left to it."""
    start = 0
    for index in range(MOST_HDUS + 1):
        header = END_CARD.match(content, start, start + CARD * MOST_CARDS)
        if header is None:
            endless = len(content) > start + CARD * MOST_CARDS
            return f"the header of HDU {index} has no end within the limit of {MOST_CARDS:,} cards" if endless else None
        sizes: dict[str, int] = {}
        for place in range(start, header.end(), CARD):
            card = SIZE_CARD.match(content, place, place + CARD)
            if card and sizes.setdefault(card[1].decode().upper(), int(card[2])) != int(card[2]):
                return f"HDU {index} has two values of {card[1].decode()}"
        if fault := _header_fault(sizes):
            return f"HDU {index} {fault}"
        values = math.prod(_shape(sizes)) + sizes.get("PCOUNT", 0) if _shape(sizes) else 0
        data = abs(sizes.get("BITPIX", 8)) // 8 * sizes.get("GCOUNT", 1) * values
        start = _padded(header.end()) + _padded(data)
        if start >= len(content):
            return None
    return f"it has more than the limit of {MOST_HDUS} HDUs"


def _header_fault(sizes: dict[str, int]) -> str | None:
    limits = {"NAXIS": MOST_AXES, "ZNAXIS": MOST_AXES, "TFIELDS": MOST_COLUMNS, "GCOUNT": 1, "PCOUNT": LARGEST_FILE}
    for keyword, limit in limits.items():
        if not 0 <= sizes.get(keyword, 0) <= limit:
            return f"claims {keyword} = {sizes[keyword]}, outside the limits of 0 and {limit}"
    shape = _shape(sizes)
    if "TFIELDS" in sizes and len(shape) == 2:  # a table's width is in bytes
        shape[1] //= 8
    return shape_fault(shape) or shape_fault(_shape(sizes, "ZNAXIS"))


def _shape(sizes: dict[str, int], keyword: str = "NAXIS") -> list[int]:
    return [sizes.get(f"{keyword}{axis}", 0) for axis in range(sizes.get(keyword, 0), 0, -1)]


def _padded(size: int) -> int:
    return -(-size // BLOCK) * BLOCK
