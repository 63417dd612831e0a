"""ELODIE, on the 1.93 m telescope of the Observatoire de Haute-Provence from 1993 to 2006: its s2d files."""

import glob
import re
from typing import ClassVar

import numpy as np
from numpy.polynomial.chebyshev import chebgrid2d

from ssof_core import (
    SPEED_OF_LIGHT,
    Astrometry,
    ErfTopHat,
    Exposure,
    ExposureInfo,
    Instrument,
    LineSpread,
    NotASpectrum,
    Source,
    air_to_vacuum,
    barycentric_correction,
    utc_to_tdb,
)

SITE = {"latitude": 43.9308, "longitude": 5.7133, "height": 650.0}
RESOLVING_POWER = 42_000
READ_VARIANCE = 150.0  # electrons², summed across an order
MJD_ZERO = 2_400_000.5
LIGHT_TIME = 0.01  # days; a BJD further than this from the middle of the exposure is something else
HIGHEST_DEGREE = 20
NO_DRIFT = "ELODIE: no drift correction is applied"
NO_BJD = "ELODIE: with no BJD, times are the observatory's, up to 8 minutes off; [options.elodie.astrometry] mends it"


class Elodie(Instrument):
    """ELODIE s2d spectra."""

    name: ClassVar[str] = "elodie"
    astrometry: Astrometry | None = None
    """The star's position and motion, to compute the barycentric correction in place of the pipeline's."""

    def recognises(self, source: Source) -> bool:
        return source.text("INSTRUME").upper() == "ELODIE"

    def read(self, source: Source) -> Exposure:
        if not (source.text("IMATYP") or "OBJ").upper().startswith("OB"):
            raise NotASpectrum(f"{source.path}: an ELODIE calibration frame ({source.text('IMATYP')})")
        if not source.has("BLZ") and (source.text("CTRFIT") or not source.text("COELL1")):
            raise NotASpectrum(f"{source.path}: an ELODIE product other than an s2d spectrum")
        deblazed = source.array(0)
        rows = source.required_number("NORDER")
        if deblazed.ndim != 2 or len(deblazed) != rows or rows < 2:
            raise source.error(f"the spectrum has shape {deblazed.shape} where NORDER is {rows:g}")
        blaze = source.array("BLZ", deblazed.shape).astype(float)
        orders = source.required_number("LLOFFSET") + source.required_number("LLPARS") * np.arange(rows)
        if orders.min() < 1 or np.any(orders % 1) or abs(orders[1] - orders[0]) != 1:
            raise source.error("LLOFFSET and LLPARS do not give consecutive echelle orders")
        counts = deblazed * blaze
        ccf = _cross_correlation(source)
        z_bary, bjd, warnings = self._barycentric(source, ccf)
        velocity = ccf.number("CTRFIT") if ccf else None
        info = ExposureInfo(
            file=source.name,
            instrument=self.name,
            target=source.text("OBJECT"),
            bjd=bjd,
            exposure_time=source.number("EXPTIME"),
            airmass=source.number("AIRMASS"),
            astrometry=self.astrometry,
            pipeline_rv=None if velocity is None else 1000 * velocity,
            warnings=warnings,
            notes=(NO_DRIFT,),
        )
        return Exposure(
            info=info,
            orders=orders,
            wavelength=air_to_vacuum(_air_wavelength(source, orders, deblazed.shape[1])),
            flux=counts,
            variance=np.where(blaze > 0, np.abs(counts) + READ_VARIANCE, np.inf),
            blaze=blaze,
            z_bary=np.full(len(orders), z_bary),
        )

    def lsf(self, info: ExposureInfo) -> LineSpread:
        return ErfTopHat.of_fibre(RESOLVING_POWER)

    def _barycentric(self, source: Source, ccf: Source | None) -> tuple[float, float, tuple[str, ...]]:
        """z_bary, BJD_TDB and what to warn of."""
        middle = MJD_ZERO + source.required_number("MJD-OBS") + source.required_number("EXPTIME") / 2 / 86_400
        if self.astrometry is not None:
            z_bary, tdb = barycentric_correction(middle, self.astrometry, **SITE)
            return float(z_bary), float(tdb), ()
        berv, bjd = (source.number(key) or (ccf.number(key) if ccf else None) for key in ("BERV", "BJD"))
        if not berv:  # exactly 0 is a value that was never filled in
            raise source.error("there is no BERV in it or in a ccf file beside it; set [options.elodie.astrometry]")
        known = bjd is not None and abs(bjd - middle) < LIGHT_TIME
        return 1000 * berv / SPEED_OF_LIGHT, float(utc_to_tdb(bjd if known else middle)), () if known else (NO_BJD,)


def _cross_correlation(source: Source) -> Source | None:
    """The ccf file of the same exposure, if it lies beside the spectrum."""
    stem = re.sub(r"_s2d\.fits(\.[gf]z)?$", "", source.name, flags=re.IGNORECASE)
    name = f"{glob.escape(stem)}_ccf.fits"
    return next(iter(source.neighbours(name, f"{name}.[gf]z")), None)


def _air_wavelength(source: Source, orders: np.ndarray, pixels: int) -> np.ndarray:
    """mλ is a Chebyshev series in pixel and in 1/m, whose constant terms count half."""
    degrees = [int(source.required_number(keyword)) for keyword in ("DEGXLL", "DEGOLL")]
    if not all(0 <= degree <= HIGHEST_DEGREE for degree in degrees):
        raise source.error("DEGXLL and DEGOLL are not the degrees of a wavelength solution")
    shape = np.add(degrees, 1)
    series = np.reshape([source.required_number(f"COELL{n + 1}") for n in range(shape.prod())], shape)
    series[0] /= 2
    series[:, 0] /= 2
    across = np.interp(1 / orders, [1 / orders.max(), 1 / orders.min()], [-1, 1])
    return chebgrid2d(np.linspace(-1, 1, pixels), across, series).T / orders[:, None]
