"""MAROON-X on Gemini North: the plain HDF5 files, one for each arm."""

import io
import re
from typing import Any, ClassVar

import h5py
import numpy as np

from ssof_core import (
    SPEED_OF_LIGHT,
    Astrometry,
    Exposure,
    ExposureInfo,
    NotASpectrum,
    Source,
    barycentric_correction,
    utc_to_tdb,
)
from ssof_instruments._shared.archives import HDF5_MAGIC
from ssof_instruments._shared.eras import SECONDS_PER_DAY, date_in, era_at
from ssof_instruments._shared.reader import Powers, Reader
from ssof_instruments._shared.rows import assemble, precise
from ssof_instruments._shared.sites import coordinates

PLAIN, PICKLED, FLAT = "optimal_extraction", "spec_blue", "blaze_blue"
SCIENCE_FIBRES = (2, 3, 4)
LAST_RED_ORDER = 94
MOST_ORDERS, MOST_PIXELS = 100, 20_000
NAME = re.compile(r"(\d{8}T\d{6})Z_([A-Z]{5})_[a-z]_(\d+)")  # start, what lights each fibre, arm, seconds
RUN_STARTS = (
    "2020-09-01", "2020-11-27", "2021-02-17", "2021-04-15", "2021-05-20", "2021-08-10", "2021-10-26", "2022-03-23",
    "2022-05-23", "2022-07-07", "2023-06-20", "2023-10-09", "2023-11-20", "2023-12-04", "2024-02-22",
)  # fmt: skip
ERAS = {start: start for start in RUN_STARTS}
HOW_TO_CONVERT = (
    "a MAROON-X pandas store, whose pickled spectra could run code and are never opened. If you trust it, convert it "
    "to the EPRV standard with RVData (MAROONXRV2: createL2, then write_camera_fits) and give those FITS files"
)
DRIFT_NOTE = "MAROON-X: the wavelengths may lack the drift; none is applied, and any that is stated joins the error"
RUN_WARNING = f"MAROON-X: each run has its own zero point, and runs after {RUN_STARTS[-1]} are not told apart"
MIDDLE_WARNING = "MAROON-X: files without a flux-weighted time are dated by their names, at the middle of the exposure"
TIME_WARNING = "MAROON-X: without [options.maroonx.astrometry] the dates are not barycentric, and up to 8 minutes off"


class MaroonX(Reader):
    """MAROON-X spectra in the plain HDF5 layout, with the three science slices."""

    name: ClassVar[str] = "maroonx"
    resolving_powers: ClassVar[Powers] = {"maroonx*": 85_000}
    astrometry: Astrometry | None = None
    """The star's position and motion, from which the barycentric term and date are computed."""

    def recognises(self, source: Source) -> bool:
        # By the groups' names, so that a truncated file is still known for what it is.
        content = source.content
        return content.startswith(HDF5_MAGIC) and any(name.encode() in content for name in (PLAIN, PICKLED, FLAT))

    def _read(self, source: Source) -> Exposure:
        if (named := NAME.search(source.name)) and named[2][1:4] in ("EEE", "LLL"):
            raise NotASpectrum(f"{source.path}: a MAROON-X calibration frame ({named[2]})")
        damage = "the HDF5 file is truncated, corrupt or not in MAROON-X's layout"
        with source.reporting(damage), h5py.File(io.BytesIO(source.content)) as file:
            if PICKLED in list(file):
                raise source.error(HOW_TO_CONVERT)
            if FLAT in list(file):
                raise NotASpectrum(f"{source.path}: a MAROON-X master flat")
            orders, (nanometres, flux, variance) = _spectra(source, file)
            header = _header(source, file)
        info, z_bary = self._info(source, header, "blue" if orders.max() > LAST_RED_ORDER else "red")
        return assemble(source, info, orders, z_bary, wavelength=10 * nanometres, flux=flux, variance=variance)

    def _info(self, source: Source, header: dict[str, str], arm: str) -> tuple[ExposureInfo, float]:
        warnings = []
        named = NAME.search(source.name)
        seconds = _number(header, "EXPTIME") or (float(named[3]) if named else None)
        jd = _number(header, "JD_UTC_FLUXWEIGHTED_FRD")
        if jd is None:
            if (start := date_in(named[1]) if named else None) is None:
                raise source.error("neither its header nor its name gives the time of the exposure")
            jd = start + (seconds or 0.0) / 2 / SECONDS_PER_DAY
            warnings.append(MIDDLE_WARNING)
        if self.astrometry is not None:
            z_bary, bjd = map(float, barycentric_correction(jd, self.astrometry, **coordinates(self.name)))
        elif velocity := _number(header, "BERV_FLUXWEIGHTED_FRD"):
            z_bary, bjd = velocity / SPEED_OF_LIGHT, float(utc_to_tdb(jd))
            warnings.append(TIME_WARNING)
        else:
            raise source.error(
                "it has no barycentric term; give the star's position under [options.maroonx.astrometry]"
            )
        era = era_at(bjd, ERAS)
        info = ExposureInfo(
            file=source.name,
            instrument=f"{self.name}-{arm}",
            target=header.get("MAROONX TELESCOPE TARGETNAME", ""),
            bjd=bjd,
            exposure_time=seconds,
            airmass=_number(header, "MAROONX TELESCOPE AIRMASS"),
            astrometry=self.astrometry,
            secular_acceleration_removed=self.astrometry is None,  # the header's term is barycorrpy's
            drift_error=abs(_number(header, "Instrument_Drift") or _number(header, "Relative_Drift") or 0.0),
            era=era,
            warnings=(*warnings, RUN_WARNING) if era == RUN_STARTS[-1] else tuple(warnings),
            notes=(DRIFT_NOTE,),
        )
        return info, z_bary


def _spectra(source: Source, file: h5py.File) -> tuple[np.ndarray, list[np.ndarray]]:
    """Read the orders, and the wavelength, flux and variance of each, fibre by fibre."""
    orders = sorted(map(int, _member(source, file, PLAIN, f"fiber_{SCIENCE_FIBRES[0]}")), reverse=True)
    if not 0 < len(orders) <= MOST_ORDERS:
        raise source.error(f"it holds {len(orders)} orders")
    solution = "wavelength_solution" if "wavelength_solution" in list(file) else "wavelengths"
    arrays = []
    for group in (solution, PLAIN, "optimal_var"):
        rows = [_member(source, file, group, f"fiber_{fibre}", str(m)) for fibre in SCIENCE_FIBRES for m in orders]
        if not all(map(_is_plain_row, rows)):
            raise source.error(f"{group} must hold, in the file itself, rows of at most {MOST_PIXELS} numbers")
        arrays.append(np.array([precise(source, group, row[()]) if group == solution else row[()] for row in rows]))
    if len({array.shape for array in arrays}) > 1:
        raise source.error("its wavelengths, fluxes and variances differ in length")
    return np.tile(orders, len(SCIENCE_FIBRES)), arrays


def _member(source: Source, node: Any, *path: str) -> Any:
    """Walk down to a member of the file. Links are not followed, since they can lead to other files."""
    for name in path:
        if not isinstance(node, h5py.Group) or not isinstance(node.get(name, getlink=True), h5py.HardLink):
            raise source.error(f"{'/'.join(path)} is missing")
        node = node[name]
    return node


def _is_plain_row(row: Any) -> bool:
    stored_here = isinstance(row, h5py.Dataset) and not row.external and not row.is_virtual
    return stored_here and row.ndim == 1 and row.size <= MOST_PIXELS and row.dtype.kind == "f"


def _header(source: Source, file: h5py.File) -> dict[str, str]:
    nodes = [file, _member(source, file, "header")] if "header" in list(file) else [file]
    return {
        key.removeprefix("HIERARCH "): value.decode(errors="replace") if isinstance(value, bytes) else str(value)
        for node in nodes
        for key, value in node.attrs.items()
    }


def _number(header: dict[str, str], key: str) -> float | None:
    """Read a number from a header's text, which may have a unit after it."""
    try:
        number = float(header.get(key, "").split()[0])
    except (IndexError, ValueError):
        return None
    return number if np.isfinite(number) else None
