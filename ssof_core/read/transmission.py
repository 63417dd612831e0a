"""Transmission spectra from a radiative-transfer model, as TAPAS, Molecfit and TelFit write them."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from astropy.io import fits

from ssof_core.data.spectra import air_to_vacuum
from ssof_core.read.source import Source
from ssof_core.read.tables.headings import column_name
from ssof_core.read.tables.long import FIRST_LINES

# In order of preference. Molecfit's tables hold the observed `lambda` and `flux` beside the model's.
WAVELENGTHS = (r"mlambda", r"(wave|lam|wl|wvl).*")
TRANSMISSIONS = (r"(trans[a-z]*_)?(h2o|o2|o3|co2?|ch4|n2o|no2)", r"mtrans", r"trans.*", r"flux")
ANGSTROMS = {r"nm|nanomet\w+": 10.0, r"[uµμ]m|micro\w+": 1e4, r"å|aa|angstr\w+": 1.0}
WAVENUMBER = r"wave_?n\w*|cm\W*1|1/cm"
# TAPAS writes IPAC tables. Their keywords start with a backslash, and bars rule their rows of names, types and units.
IPAC_MARKS = ("\\", "|")
IPAC_TYPES = r"(\s|double|float|real|int|long)+"
FEWEST_ROWS = 20  # A shorter table is a list of lines or of ranges.
HIGHEST = 1.1  # A convolved model may ring a little above a transmission of 1.


class Transmission(NamedTuple):
    """The transmission spectrum of one molecule, or of a mixture."""

    file: str
    wavelength: np.ndarray
    """The wavelengths in Ångström, rising."""
    depth: np.ndarray
    """The optical depth at each wavelength."""
    in_vacuum: bool
    """False if the file does not say whether its wavelengths are in air. Those that it says are have been converted."""
    resolving_power: float | None = None
    """The resolving power of the Gaussian with which the file says that the model was blurred."""


class _Table(NamedTuple):
    names: Sequence[str]
    labels: Sequence[str]
    """Each column's heading with its unit."""
    remarks: str
    columns: Callable[..., list[np.ndarray]]


def read_transmission(source: Source) -> list[Transmission]:
    """Read one spectrum for each column that is named after a molecule, or else the file's only spectrum."""
    table = _fits_table(source) if source.is_fits else _text_table(source)
    if re.search(r"barydone\W+yes", table.remarks, re.I):
        raise source.error("it has a barycentric correction; make the model without one, in the observatory's frame")
    across, wanted = _named(table.names, WAVELENGTHS)[:1], _named(table.names, TRANSMISSIONS)
    if len(table.names) == 2 or (len(table.names) > 2 and not any(table.names)):
        across = across or [1 - wanted[0] if wanted else 0]
        wanted = [1 - across[0]]
    if not across or not wanted:
        found = ", ".join(filter(None, table.names)) or "one column"
        raise source.error(f"a transmission spectrum needs the columns wavelength and transmission; it has {found}")

    wavelength, *columns = table.columns(*across, *wanted)
    usable = np.isfinite([wavelength, *columns]).all(axis=0) & (wavelength > 0)
    if "mrange" in table.names:  # Molecfit computes no model outside its fitted ranges, where this column is 0
        usable &= table.columns(table.names.index("mrange"))[0] > 0
    rows = np.flatnonzero(usable)
    rows = rows[np.unique(wavelength[rows], return_index=True)[1]]
    if len(rows) < FEWEST_ROWS:
        raise source.error(f"it has only {len(rows)} usable rows, which is no transmission spectrum")
    wavelength, in_vacuum = _angstroms(wavelength[rows], table.labels[across[0]])
    if not 2000 < np.median(wavelength) < 300_000:
        raise source.error(f"its wavelengths are near {np.median(wavelength):.4g} Å; name their unit in the heading")
    rising = np.argsort(wavelength)
    stated = re.search(r"respower\W+(\d+\.?\d*(e\+?\d)?)", table.remarks, re.I)
    power = (stated and float(stated[1])) or None
    return [
        Transmission(source.name, wavelength[rising], _depth(source, values[rows][rising]), in_vacuum, power)
        for values in columns
    ]


def _named(names: Sequence[str], patterns: Sequence[str]) -> list[int]:
    found = ([n for n, name in enumerate(names) if re.fullmatch(pattern, name)] for pattern in patterns)
    return next(filter(None, found), [])


def _angstroms(values: np.ndarray, label: str) -> tuple[np.ndarray, bool]:
    """Convert to Ångström, and say if the result is known to be in vacuum. With no unit, the size tells it."""

    def says(words: str) -> bool:
        return bool(re.search(rf"(?<![^\W_])({words})(?![^\W_])", label, re.I))

    if says(WAVENUMBER):
        return 1e8 / values, True
    by_size = 1e4 if np.median(values) < 100 else 10.0 if np.median(values) < 3000 else 1.0
    values = values * next((factor for words, factor in ANGSTROMS.items() if says(words)), by_size)
    return (air_to_vacuum(values), True) if says("air") else (values, says("vac|vacuum|mlambda"))


def _depth(source: Source, transmission: np.ndarray) -> np.ndarray:
    low, high = transmission.min(), transmission.max()
    if low < 1 - HIGHEST or not 0 < high <= HIGHEST:
        raise source.error(f"its values run from {low:.3g} to {high:.3g}, where a transmission lies between 0 and 1")
    return -np.log(np.maximum(transmission, transmission[transmission > 0].min()))


def _fits_table(source: Source) -> _Table:
    tables = [hdu for hdu in source.hdus if isinstance(hdu, fits.BinTableHDU | fits.TableHDU) and hdu.size]
    if not tables:
        raise source.error("it holds no table of wavelength and transmission")
    with source.reporting("its table is corrupt"):
        # Molecfit may write one table for each detector.
        tables = [hdu for hdu in tables if hdu.columns.names == tables[0].columns.names]
        described, data = tables[0].columns, [hdu.data for hdu in tables]

    def columns(*indices: int) -> list[np.ndarray]:
        found = [np.concatenate([np.ravel(each.field(n)) for each in data]) for n in indices]
        if any(each.dtype.kind not in "fiu" or each.shape != found[0].shape for each in found):
            raise source.error("its wavelength and transmission are not columns of numbers of one length")
        return [each.astype(float) for each in found]

    labels = [f"{column.name} {column.unit or ''}" for column in described]
    remarks = "\n".join(f"{key}={source.text(key) or source.text(key, 1)}" for key in ("BARYDONE", "RESPOWER"))
    return _Table([column_name(name) for name in described.names], labels, remarks, columns)


def _text_table(source: Source) -> _Table:
    header = [line for line in source.decoded(FIRST_LINES).split("\n") if line.startswith(IPAC_MARKS)]
    ruled = [line.strip().strip("|").split("|") for line in header if line.startswith("|")]
    if len(ruled) < 2 or not re.fullmatch(IPAC_TYPES, "".join(ruled[1])):
        top = source.table(FIRST_LINES)
        return _Table(top.names, top.labels, "\n".join(top.comments), source.table_columns)

    def columns(*indices: int) -> list[np.ndarray]:
        with source.reporting("its IPAC table is damaged"):
            return list(np.loadtxt(source.decoded().split("\n"), comments=IPAC_MARKS, usecols=indices, ndmin=2).T)

    labels = [" ".join(cells) for cells in zip(*ruled, strict=False)]
    return _Table([column_name(cell) for cell in ruled[0]], labels, "\n".join(header), columns)
