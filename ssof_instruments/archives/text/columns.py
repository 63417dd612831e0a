"""The columns of a spectrum in a text file, and what its headings say of its wavelengths."""

import re
from typing import Any, NamedTuple

import numpy as np

from ssof_core import InputError, Source

FIRST_LINES, FEWEST_ROWS = 400, 50
NAMES = {
    "wavelength": r"((air|vac|vacuum|bary|barycentric|obs|observed)_)?(wave?(_?length)?s?|wvl|wl|lambda|lam|λ)(_.+)?",
    "ivar": r"(flux_)?(ivar|invvar|inverse_variance)",
    "variance": r"(flux_)?var(iance)?",
    "error": r"(flux_?)?(err(or)?s?|sig(ma)?|unc(ertainty)?|noise|σ)(_?flux)?|e_?flux",
    "flux": r"((norm|normali[sz]ed|relative)_)?(flux|counts|intensity)(_(norm|normali[sz]ed))?",
    "order": r"(echelle_)?order",
}
UNITS = {"angstrom": r"angstr\w*|ångstr\w*|ang|aa|å|a", "nm": r"nm|nanomet\w+", "um": r"[uµμ]m|microns?|micromet\w+"}
MEDIA = {"air": r"air", "vacuum": r"vac|vacuum"}
FRAMES = {"barycentric": r"bary|barycentric", "observer": r"observer|topocentric"}


class TextSpectrum(NamedTuple):
    arrays: dict[str, np.ndarray]
    """The wavelength, flux and perhaps variance, shaped (pixel,), or (order, pixel) if there are `orders`."""
    orders: np.ndarray | None
    declared: dict[str, str]
    """Those of `wavelength_unit`, `medium` and `frame` that the wavelengths' heading gives."""


def is_spectrum(source: Source) -> bool:
    """Recognise a table that names its wavelengths and fluxes, or a long bare one with a monotonic first column."""
    try:
        top = source.table(FIRST_LINES)
        if top.header:
            return {"wavelength", "flux"} <= {role for name in top.names if (role := _role(name))}
        steps = np.diff(top.numbers(0))
    except InputError:
        return False
    return len(top.labels) > 1 and len(steps) > FEWEST_ROWS and abs(np.sign(steps).mean()) > 0.9


def read_spectrum(source: Source) -> TextSpectrum:
    top = source.table(FIRST_LINES)
    places = _places(source, top)
    found = dict(zip(places, source.table_columns(*places.values()), strict=True))
    if np.isnan(found["wavelength"]).any():
        raise source.error(f"row {np.isnan(found['wavelength']).argmax() + 1} of its numbers has no wavelength")
    arrays = {name: found[name] for name in ("wavelength", "flux")}
    for name, power in (("error", 2), ("variance", 1), ("ivar", -1)):
        if name in found and np.any(positive := found[name] > 0):
            arrays["variance"] = np.where(positive, found[name], np.nan) ** power
    words = re.findall(r"[^\W\d_]+", top.labels[places["wavelength"]].casefold())
    declared = {
        key: value
        for key, forms in (("wavelength_unit", UNITS), ("medium", MEDIA), ("frame", FRAMES))
        for value, form in forms.items()
        if any(re.fullmatch(form, word) for word in words)
    }
    if "order" in found:
        return TextSpectrum(*_by_order(source, arrays, found["order"]), declared)
    steps = np.sign(np.diff(arrays["wavelength"]))
    if len(turns := np.flatnonzero(steps * np.sign(steps.sum()) <= 0)):
        raise source.error(
            f"its wavelengths repeat or turn back at {float(arrays['wavelength'][turns[0] + 1])}; "
            "if it holds several orders, add a column headed order"
        )
    return TextSpectrum(arrays, None, declared)


def _role(name: str) -> str | None:
    return next((role for role, form in NAMES.items() if re.fullmatch(form, name)), None)


def _places(source: Source, top: Any) -> dict[str, int]:
    """Find the columns. A third with no heading may be an error, a variance or a continuum, so it is left alone."""
    if not top.header:
        return {"wavelength": 0, "flux": 1}
    places: dict[str, int] = {}
    for index, role in enumerate(map(_role, top.names)):
        if role is not None and places.setdefault(role, index) != index:
            raise source.error(f"{top.title(places[role])} and {top.title(index)} may both be the {role}; keep one")
    if missing := [role for role in ("wavelength", "flux") if role not in places]:
        raise source.error(f"no column is headed {missing[0]}; the header has: {', '.join(top.header)}")
    return places


def _by_order(
    source: Source, arrays: dict[str, np.ndarray], order: np.ndarray
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Make a row for each order, and fill the shorter ones out with masked pixels."""
    orders, counts = np.unique(order, return_counts=True)
    if np.any(orders != np.rint(orders)) or counts.min() < 2:
        raise source.error("its order column must hold whole numbers, each on many rows")
    rows = {name: np.full((len(orders), counts.max()), np.nan) for name in arrays}
    for row, (number, count) in enumerate(zip(orders, counts, strict=True)):
        pixels = np.flatnonzero(order == number)
        pixels = pixels[np.argsort(arrays["wavelength"][pixels])]
        for name, array in arrays.items():
            rows[name][row, :count] = array[pixels]
        before, last = arrays["wavelength"][pixels[-2:]]
        rows["wavelength"][row, count:] = last + (last - before) * np.arange(1, counts.max() - count + 1)
    return rows, orders.astype(int)
