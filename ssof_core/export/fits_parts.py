"""Headers and tables that the FITS exports have in common."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from astropy.io import fits

from ssof_core.data.exposure import ExposureInfo
from ssof_core.plugin.registry import DISTRIBUTION
from ssof_core.results.orders import OrderResult
from ssof_core.results.run import Run

FORMAT_VERSION = 1
CARD_LENGTH, VALUE_START, SHORTEST_VALUE = 80, 10, 20

Cards = Mapping[str, tuple[Any, str]]
"""Value and comment, by keyword. None and NaN give a keyword with no value."""


def ascii_text(text: str) -> str:
    """Write what is not printable ASCII, which FITS cannot hold, as Python's escapes."""
    return text.encode("unicode_escape").decode("ascii")


def header(cards: Cards) -> fits.Header:
    made = fits.Header()
    for keyword, (value, comment) in cards.items():
        if isinstance(value, str):
            # astropy may part a doubled quotation mark between two cards, and takes a last & for "continued".
            value = ascii_text(value).replace("'", r"\x27").replace("&", r"\x26")
            room = CARD_LENGTH - VALUE_START - max(SHORTEST_VALUE, len(value) + 2) - len(" / ")
            comment = comment if len(comment) <= room else ""
        made[keyword] = (None if isinstance(value, float) and not math.isfinite(value) else value, comment)
    return made


def primary(run: Run, product: str, cards: Cards) -> fits.PrimaryHDU:
    origin = {
        "SSOFPROD": (product, "Format of ssof export"),
        "SSOFFMT": (FORMAT_VERSION, "Version of that format"),
        "SSOFVER": (run.versions.get(DISTRIBUTION), "Version of SSOF that made the run"),
        "VERDICT": (run.verdict.partition(" (")[0].partition(":")[0], "Outcome of the checks of the run"),
        "LONGSTRN": ("OGIP 1.0", "Long text runs on in CONTINUE cards"),
    }
    return fits.PrimaryHDU(header=header({"OBJECT": (next(iter(run.targets), ""), "Target"), **cards, **origin}))


def exposure_cards(run: Run, info: ExposureInfo) -> dict[str, tuple[Any, str]]:
    return {
        "OBJECT": (info.target, "Target"),
        "INSTRUME": (info.instrument, "Instrument"),
        "ERA": (info.era, "Stretch with one instrumental zero point"),
        "ORIGFILE": (info.file, "The spectrum"),
        "ORIGSHA": (run.checksums.get(info.file), ""),
        "BJDTDB": (info.bjd, "[d] BJD_TDB at the flux-weighted middle"),
        "EXPTIME": (info.exposure_time, "[s]"),
        "AIRMASS": (info.airmass, "As the spectrum gives it"),
    }


def table(name: str, columns: Mapping[str, tuple[Any, str, str]], cards: Cards) -> fits.BinTableHDU:
    """Make a FITS table. `columns` holds the values, the FITS format and the unit of each, by its name."""
    made = [fits.Column(key, form, unit or None, array=values) for key, (values, form, unit) in columns.items()]
    return fits.BinTableHDU.from_columns(made, header(cards), name=name)


def append_order(path: Path, order: OrderResult, columns: Mapping[str, tuple[Any, str, str]], cards: Cards) -> None:
    """Add an order's `table` to a file, under a name that has its slice from slice 1 on."""
    identity = {
        "INSTRUME": (order.instrument, "Instrument"),
        "ORDER": (order.order, "Physical echelle order"),
        "SLICE": (order.slice, "Numbers the repeats of an order from 0"),
    }
    hdu = table(
        f"{order.instrument}_{order.order}" + f"_{order.slice}" * bool(order.slice), columns, {**identity, **cards}
    )
    fits.append(path, hdu.data, hdu.header, verify=False)  # Verifying would read the whole file again.


def text_table(name: str, columns: Mapping[str, list[str]]) -> fits.BinTableHDU:
    plain = {key: [ascii_text(text) for text in texts] for key, texts in columns.items()}
    return table(name, {key: (texts, f"{max(1, *map(len, texts))}A", "") for key, texts in plain.items()}, {})
