"""The Habitable-zone Planet Finder on the Hobby-Eberly Telescope: the instrument team's pipeline."""

from pathlib import Path
from typing import ClassVar

import numpy as np
from scipy.interpolate import CubicSpline

from ssof_core import (
    Astrometry,
    CombFrame,
    ErfTopHat,
    Exposure,
    ExposureInfo,
    LineSpread,
    NotASpectrum,
    Source,
    barycentric_correction,
)
from ssof_instruments._shared.eras import era_at
from ssof_instruments._shared.reader import Reader, header_info, is_standard, position, with_motion
from ssof_instruments._shared.rows import comb_frame, rows_of_orders, rows_with_data
from ssof_instruments._shared.sites import coordinates

ROWS = 28
FIRST_ORDER = 75
ERAS = {"before-2022-downtime": "2017-01-01", "after-2022-downtime": "2022-06-01"}
# The fibres' throughput ratio, from bright sky lines. A lamp flat gives 1.06, but it lights the fibres differently.
SCIENCE_OVER_SKY = 0.94

# The median over all orders of a fit to a laser-comb frame of October 2018.
NOMINAL_LSF = ErfTopHat(sigma=(1290.0, 250.0, -190.0), half_width=(2845.0, -30.0))


class Hpf(Reader):
    """HPF spectra from the instrument team's pipeline."""

    name: ClassVar[str] = "hpf"
    blaze: Path | None = None
    """An extracted lamp flat. Unset: the blaze is estimated from the spectra."""
    astrometry: Astrometry | None = None
    """The star's position and motion, in place of the header's."""

    def recognises(self, source: Source) -> bool:
        # "Sci Error" marks the Goldilocks pipeline.
        return source.text("INSTRUME") == "HPF" and not source.has("Sci Error") and not is_standard(source)

    def _read(self, source: Source) -> Exposure:
        if source.text("OBSTYPE").lower() == "cal":
            raise NotASpectrum(f"{source.path}: an HPF calibration frame")
        flux = rows_of_orders(source, "Sci Flux", ROWS)
        wavelength = source.array("Sci Wavl", flux.shape)
        rows = rows_with_data(source, flux, wavelength)
        sky, sky_variance = _sky(source, rows, wavelength, self._variance(source, "Sky", flux.shape))
        elevation = source.number("EL")
        times = self._times(source, rows)
        astrometry = self.astrometry or with_motion(_queue_astrometry(source, self.name), times[0])
        z_bary, bjd = barycentric_correction(times, astrometry, **coordinates(self.name))
        info = header_info(
            source,
            instrument=self.name,
            bjd=float(np.median(bjd)),
            exposure_time=source.number("ITIME") or source.number("EXPLNDR"),
            airmass=1 / np.sin(np.radians(elevation)) if elevation and 0 < elevation <= 90 else None,
            astrometry=astrometry,
            era=era_at(bjd[0], ERAS),
            warnings=() if astrometry.pm_ra is not None else ("HPF: no proper motion is known, so none is used",),
        )
        return Exposure(
            info=info,
            orders=FIRST_ORDER - rows,
            wavelength=wavelength[rows],
            flux=flux[rows],
            variance=self._variance(source, "Sci", flux.shape)[rows],
            z_bary=z_bary,
            blaze=None if self.blaze is None else _flat(self.blaze, flux.shape)[rows],
            sky=sky,
            sky_variance=sky_variance,
        )

    def read_comb(self, source: Source) -> CombFrame:
        return comb_frame(source, self.name, (" Flux", " Variance", " Wavl"), ROWS, FIRST_ORDER)

    def lsf(self, info: ExposureInfo) -> LineSpread:
        return NOMINAL_LSF

    def _variance(self, source: Source, fibre: str, shape: tuple[int, ...]) -> np.ndarray:
        return source.array(f"{fibre} Variance", shape)

    def _times(self, source: Source, rows: np.ndarray) -> np.ndarray:
        """Read each row's flux-weighted Julian date, in UTC."""
        times = np.array([source.required_number(f"JD_FW{row}") for row in rows])
        if np.any((times < 2_450_000) | (times > 2_525_000)):
            raise source.error("JD_FW keywords do not hold Julian dates")
        return times


def _queue_astrometry(source: Source, reader: str) -> Astrometry:
    """Read the catalogue values. RA and DEC are the telescope's pointing, over an arcminute (10 m/s) away."""
    if (place := position(source, "QRA", "QDEC", "QEPOCH")) is None:
        raise source.error(f"QRA and QDEC hold no position; give the star's under [options.{reader}.astrometry]")
    return place.replace(pm_ra=source.number("QPMRA"), pm_dec=source.number("QPMDEC"))


def _flat(path: Path, shape: tuple[int, ...]) -> np.ndarray:
    with Source(path) as flat:
        if flat.text("OBSTYPE").lower() == "sci":
            raise flat.error("given as the blaze, but it is a science frame")
        return flat.array("Sci Flux", shape)


def _sky(
    source: Source, rows: np.ndarray, wavelength: np.ndarray, fibre_variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Move the sky and its variance onto the science fibre's pixels, with NaN where the sky fibre has no data."""
    arrays = [source.array(name, wavelength.shape)[rows] for name in ("Sky Wavl", "Sky Flux")] + [fibre_variance[rows]]
    sky, sky_variance = np.full((2, len(rows), wavelength.shape[1]), np.nan)
    for index, (row, sky_wavelength, flux, variance) in enumerate(zip(rows, *arrays, strict=True)):
        known = np.isfinite(flux) & np.isfinite(variance) & (variance > 0)
        if known.sum() < 2 or not np.all(np.diff(sky_wavelength) > 0):
            continue
        sky_variance[index] = np.interp(wavelength[row], sky_wavelength, np.where(known, variance, np.nan))
        sky[index] = CubicSpline(sky_wavelength[known], flux[known], extrapolate=False)(wavelength[row])
    return SCIENCE_OVER_SKY * np.where(np.isnan(sky_variance), np.nan, sky), SCIENCE_OVER_SKY**2 * sky_variance
