"""SPIRou and NIRPS, as the APERO pipeline delivers them: e.fits, and t.fits with the atmosphere divided out."""

import glob
import re
from typing import ClassVar

import numpy as np

from ssof_core import (
    SPEED_OF_LIGHT,
    Astrometry,
    Exposure,
    ExposureInfo,
    NotASpectrum,
    Source,
    barycentric_correction,
    build_exposure,
    solar_correction,
)
from ssof_instruments._shared import espdr
from ssof_instruments._shared.drift import unmeasured_drift
from ssof_instruments._shared.eras import MJD_ZERO
from ssof_instruments._shared.reader import Powers, Reader
from ssof_instruments._shared.rows import precise, rows_of_orders, rows_with_data
from ssof_instruments._shared.sites import coordinates
from ssof_instruments._shared.sun import is_solar

SCIENCE_FIBRE = {"SPIROU": "AB", "NIRPS": "A"}
SPIROU_FIRST_ORDER = 79
OF_A_STAR = re.compile(r"|(OBJ|POLAR|SUN|TELLU|FLUXSTD)_.*")  # DPRTYPE, which starts with what lights the science fibre
NO_DRIFT = unmeasured_drift("APERO", 1.0)


class Apero(Reader):
    """APERO's e.fits and t.fits spectra of the science fibre, from SPIRou or NIRPS."""

    name: ClassVar[str] = "apero"
    resolving_powers: ClassVar[Powers] = {**espdr.RESOLVING_POWERS, "spirou*": 70_000}
    astrometry: Astrometry | None = None
    """The star's position and motion. They are needed only for files whose barycentric term is missing."""

    def recognises(self, source: Source) -> bool:
        spectrograph = source.text("INSTRUME").upper()
        return spectrograph == "SPIROU" or (spectrograph == "NIRPS" and source.has("FluxA"))

    def _read(self, source: Source) -> Exposure:
        spectrograph = source.text("INSTRUME").upper()
        fibre = SCIENCE_FIBRE[spectrograph]
        if not source.has(hdu := f"Flux{fibre}"):
            raise NotASpectrum(f"{source.path}: a SPIRou product other than APERO's e.fits and t.fits")
        if not OF_A_STAR.fullmatch(kind := _text(source, "DPRTYPE", hdu)) or _text(source, "TRG_TYPE", hdu) == "SKY":
            raise NotASpectrum(f"{source.path}: a calibration or sky frame of APERO ({kind})")
        corrected = source.has("Recon")
        if corrected and (plain := source.neighbours(glob.escape(source.name.partition(".fits")[0][:-1]) + "e.fits*")):
            raise NotASpectrum(f"{source.path}: corrected for tellurics, which the model fits in {plain[0].name}")
        flux = rows_of_orders(source, hdu)
        wavelength = 10 * precise(source, f"Wave{fibre}", source.array(f"Wave{fibre}", flux.shape))
        rows = rows_with_data(source, flux, wavelength)
        if spectrograph == "NIRPS":
            orders = espdr.orders_from_wavelengths(source, spectrograph, wavelength[rows])
        else:
            orders = SPIROU_FIRST_ORDER - rows

        # The noise follows the light that reached the detector, so it is estimated before the atmosphere is taken out.
        air = source.array("Recon", flux.shape)[rows] if corrected else np.ones(flux[rows].shape)
        air = np.where(air > 0, air, np.nan)
        info, z_bary = self._info(source, hdu, _instrument(source, hdu, spectrograph) + "-corrected" * corrected)
        exposure = build_exposure(
            info,
            orders=orders,
            wavelength=wavelength[rows],
            flux=flux[rows] * air,
            z_bary=z_bary,
            blaze=source.array(f"Blaze{fibre}", flux.shape)[rows] if source.has(f"Blaze{fibre}") else None,
        )
        return exposure.replace(flux=exposure.flux / air, variance=exposure.variance / air**2)

    def _info(self, source: Source, hdu: str, instrument: str) -> tuple[ExposureInfo, float]:
        berv, bjd, middle = (_number(source, keyword, hdu) for keyword in ("BERV", "BJD", "MJDMID"))
        if berv and bjd:
            z_bary = 1000 * berv / SPEED_OF_LIGHT
        elif middle and is_solar(source):
            z_bary, bjd = map(float, solar_correction(MJD_ZERO + middle, **coordinates(instrument)))
        elif middle and self.astrometry:
            site = coordinates(instrument)
            z_bary, bjd = map(float, barycentric_correction(MJD_ZERO + middle, self.astrometry, **site))
        else:
            raise source.error("BERV or BJD is missing; give the star's position under [options.apero.astrometry]")
        names = (_text(source, keyword, hdu) for keyword in ("DRSOBJN", "OBJECT", "OBJNAME", "ESO OBS TARG NAME"))
        info = ExposureInfo(
            file=source.name,
            instrument=instrument,
            target=next(filter(None, names), ""),
            bjd=bjd,
            exposure_time=_number(source, "EXPTIME", hdu),
            airmass=_number(source, "AIRMASS", hdu) or _number(source, "ESO TEL AIRM START", hdu),
            astrometry=self.astrometry,
            secular_acceleration_removed=bool(berv),  # APERO gives barycorrpy the star's motion and parallax
            **NO_DRIFT.facts,
        )
        return info, z_bary


def _instrument(source: Source, hdu: str, spectrograph: str) -> str:
    if spectrograph == "SPIROU":
        return "spirou"
    mode = (_text(source, "ESO INS MODE", hdu) or _text(source, "DRSMODE", hdu)).upper()
    if mode not in ("HA", "HE"):
        raise source.error(f"ESO INS MODE is {mode!r}, which is no mode of NIRPS")
    return f"nirps-{mode.lower()}-apero"


def _text(source: Source, keyword: str, hdu: str) -> str:
    """Read a card from the flux's header or, since APERO moves those that all HDUs share, from the primary one."""
    return source.text(keyword, hdu) or source.text(keyword)


def _number(source: Source, keyword: str, hdu: str) -> float | None:
    return source.number(keyword, hdu) or source.number(keyword)
