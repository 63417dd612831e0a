"""APOGEE, the H-band spectrographs of the Sloan Digital Sky Survey: the visit spectra, apVisit and asVisit."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ssof_core import SPEED_OF_LIGHT, Astrometry, Exposure, ExposureInfo, NotASpectrum, Source, barycentric_correction
from ssof_instruments._shared.reader import Powers, Reader
from ssof_instruments._shared.rows import assemble, precise, rows_of_orders
from ssof_instruments._shared.sites import coordinates

TELESCOPES = {"apo25m": "apogee-n", "apo1m": "apogee-n-1m", "lco25m": "apogee-s"}
FLUX, ERROR, FLAGS, WAVELENGTH = 1, 2, 3, 4  # the HDUs have no names
CHIPS = np.array([1, 2, 3])  # the survey's a, b and c, from red to blue as echelle orders run
# APOGEE_PIXMASK: bits 0 to 7 and 14 are the survey's bad pixels, 8 is the Littrow ghost and 12 a bright sky line.
BAD_PIXEL = 0xFF | 1 << 8 | 1 << 12 | 1 << 14
UNKNOWN_VELOCITY = 9999.0  # km/s; the pipeline writes larger numbers where it failed
SOUTHERN_LIMIT = -40.0  # A star south of this declination stays under 17° of altitude at the northern site.
SAME_SITE = 10.0  # This is twice the m/s of the relativistic terms that the header's BC leaves out.
LARGEST_MISMATCH = 100.0  # In sound files our barycentric term and the header's agree to 5 m/s.
MISMATCH = "APOGEE: BC is not the barycentric term of JD-MID, RA and DEC, which is used"


class Apogee(Reader):
    """APOGEE visit spectra, with each chip as an order."""

    name: ClassVar[str] = "apogee"
    resolving_powers: ClassVar[Powers] = {"apogee*": 22_500}
    gaussian_lsf: ClassVar[bool] = True
    # The pipeline has divided the atmosphere out.
    defaults: ClassVar[Mapping[str, Any]] = {"model": {"continuum_degree": 5, "telluric": False}}

    def recognises(self, source: Source) -> bool:
        named = source.text("TELESCOP") in TELESCOPES and "OBJID" in source.header
        return named or "V_APRED" in source.header or "AP1DVISIT" in source.text("HISTORY")

    def _read(self, source: Source) -> Exposure:
        if "NVISITS" in source.header:
            raise NotASpectrum(f"{source.path}: APOGEE visits shifted to the star's rest frame; use the apVisit files")
        if "FIBERID" not in source.header or source.text("OBJTYPE").upper() == "SKY":
            raise NotASpectrum(f"{source.path}: an APOGEE file that is not a visit of one star")
        flux = rows_of_orders(source, FLUX, len(CHIPS))
        error, flags, wavelength = (source.array(hdu, flux.shape) for hdu in (ERROR, FLAGS, WAVELENGTH))
        if flags.dtype.kind not in "iu":
            raise source.error(f"HDU {FLAGS} holds no bit flags")
        # The first files name no telescope, as there was only this one.
        telescope = source.text("TELESCOP") or "apo25m"
        if telescope not in TELESCOPES:
            raise source.error(f"TELESCOP is {telescope!r}, which is none of {', '.join(TELESCOPES)}")
        middle = source.required_number("JD-MID")
        if not 2_455_000 < middle < 2_525_000:
            raise source.error(f"JD-MID is {middle:g}, which is no Julian date at which APOGEE was in use")
        astrometry = Astrometry(ra=source.required_number("RA"), dec=source.required_number("DEC"))
        instrument = _spectrograph(source, middle, astrometry) if telescope == "apo25m" else TELESCOPES[telescope]
        z_bary, bjd = barycentric_correction(middle, astrometry, **coordinates(instrument))
        theirs, velocity = _velocity(source, "BC"), _velocity(source, "VHELIO")
        mismatch = theirs and abs(z_bary * SPEED_OF_LIGHT - theirs) > LARGEST_MISMATCH
        info = ExposureInfo(
            file=source.name,
            instrument=instrument,
            target=source.text("OBJID"),
            bjd=float(bjd),
            exposure_time=source.number("EXPTIME"),
            astrometry=astrometry,
            pipeline_rv=velocity,
            physical_orders=False,
            warnings=(MISMATCH,) if mismatch else (),
        )
        return assemble(
            source,
            info,
            CHIPS,
            z_bary,
            wavelength=precise(source, "the wavelength", wavelength),
            flux=flux,
            variance=np.where(error > 0, np.square(error, dtype=float), np.inf),
            flagged=flags.astype(int) & BAD_PIXEL != 0,
        )


def _spectrograph(source: Source, middle: float, star: Astrometry) -> str:
    """Tell the southern spectrograph from the northern one, whose telescope the headers of both may name.

    A visit is southern if the survey names it so, if the north cannot see the star, or if the header's own
    barycentric term suits the south alone.
    """
    stated = _velocity(source, "BC") or np.inf
    terms = (barycentric_correction(middle, star, **coordinates(name))[0] for name in ("apogee-n", "apogee-s"))
    north, south = (abs(SPEED_OF_LIGHT * z_bary - stated) for z_bary in terms)
    named = source.name.lower().startswith("asvisit")
    return "apogee-s" if named or star.dec < SOUTHERN_LIMIT or south < SAME_SITE < north else "apogee-n"


def _velocity(source: Source, keyword: str) -> float | None:
    """Read a card in km/s, and return m/s."""
    value = source.number(keyword)
    return 1000 * value if value is not None and abs(value) < UNKNOWN_VELOCITY else None
