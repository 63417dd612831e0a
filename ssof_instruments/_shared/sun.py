"""Solar spectra: how headers mark them, and the Sun's own barycentric term where a pipeline gave a star's."""

import numpy as np

from ssof_core import SPEED_OF_LIGHT, Exposure, Source, is_sun, solar_correction
from ssof_instruments._shared.eras import MJD_ZERO, SECONDS_PER_DAY, date_in

NAMES = ("OBJECT", "TARGNAME", "SCI-OBJ", "OBSTYPE", "ESO OBS TARG NAME", "TNG OBS TARG NAME", "ESO DPR TYPE")
CENTROIDS = ("ESO QC TMMEAN USED", "TNG QC TMMEAN USED", "ESO INS DET1 TMMEAN", "TNG EXP_METER_A EXP CENTROID")
# A star's term lacks the Sun's gravitational redshift of 636 m/s, so half of that tells the two kinds apart.
HALF_REDSHIFT = 318.0


def is_solar(source: Source) -> bool:
    return source.text("ISSOLAR").lower() in ("true", "t") or any(is_sun(source.text(keyword)) for keyword in NAMES)


def as_solar(source: Source, exposure: Exposure, keep_term: bool) -> Exposure:
    """Name the target "Sun", and put it in its rest frame unless the file's term does so already."""
    info = exposure.info.replace(target="Sun", astrometry=None, secular_acceleration_removed=True)
    z_bary = exposure.z_bary
    if not keep_term and info.site is not None and (middle := _middle(source)) is not None:
        own, bjd = solar_correction(middle, latitude=info.site[0], longitude=info.site[1], height=info.site[2])
        if abs(change := SPEED_OF_LIGHT * float(own - np.median(z_bary))) >= HALF_REDSHIFT:
            pipeline_rv = None if info.pipeline_rv is None else info.pipeline_rv + change
            info, z_bary = info.replace(bjd=float(bjd), pipeline_rv=pipeline_rv), np.full(len(z_bary), own)
    return exposure.model_copy(update={"info": info, "z_bary": z_bary})


def _middle(source: Source) -> float | None:
    """Find the Julian date in UTC of the exposure's middle, weighted by the flux if the header says how."""
    if stated := source.number("MJDMID", 1) or source.number("MJDMID"):
        return MJD_ZERO + stated
    if stated := date_in(source.text("DATE-MID")):
        return stated
    mjd, seconds = source.number("MJD-OBS"), source.number("EXPTIME")
    start = source.number("JD_UTC") or (mjd and MJD_ZERO + mjd)
    share = next((value for keyword in CENTROIDS if (value := source.number(keyword)) and 0 < value < 1), 0.5)
    return start + share * seconds / SECONDS_PER_DAY if start and seconds is not None else None
