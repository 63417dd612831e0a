"""FIES at the Nordic Optical Telescope. FIEStool writes IRAF spectra, whose headers hold all that a run needs."""

import re
from typing import ClassVar

from ssof_core import Astrometry, Exposure, NotASpectrum, Source
from ssof_instruments._shared.dispersion import is_linear, is_multispec
from ssof_instruments._shared.eras import UNIX_EPOCH, date_in
from ssof_instruments._shared.reader import Powers, Reader, with_motion
from ssof_instruments._shared.sites import coordinates
from ssof_instruments.archives.iraf import Iraf

INSTRUMENTS = {"F4": "fies", "F3": "fies-medium", "F1": "fies-low"}  # by the fibre, with which FIFMSKNM starts


class Fies(Reader):
    """FIEStool's spectra, by order or merged. They are in air and in the observer's frame."""

    name: ClassVar[str] = "fies"
    resolving_powers: ClassVar[Powers] = {"fies": 67_000, "fies-medium": 46_000, "fies-low": 25_000}
    gaussian_lsf: ClassVar[bool] = True
    astrometry: Astrometry | None = None
    """The star's position and motion, in place of the header's."""

    def recognises(self, source: Source) -> bool:
        return source.text("INSTRUME") == "FIES" and (is_multispec(source) or is_linear(source))

    def _read(self, source: Source) -> Exposure:
        if source.text("IMAGECAT") == "CALIB":
            raise NotASpectrum(f"{source.path}: a calibration frame ({source.text('IMAGETYP')})")
        fibre = source.text("FIFMSKNM")
        if (instrument := INSTRUMENTS.get(fibre[:2])) is None:
            raise source.error(f"FIFMSKNM is {fibre!r}, which names none of the star's fibres F1, F3 and F4")
        date = date_in(source.text("DATE-OBS")) or UNIX_EPOCH
        exposure = Iraf(
            instrument=instrument,
            resolving_power=self.resolving_powers[instrument],
            astrometry=self.astrometry or with_motion(_catalogue_position(source), date),
            medium="air",
            frame="observer",
            target_keyword="TCSTGT" if source.text("TCSTGT") else "OBJECT",
            **coordinates(self.name),
        ).read(source)
        bundle = re.match(r"\w+", source.text("FIBUNDLE"))  # a new bundle of fibres moves the zero point
        era = f"bundle-{bundle[0].lower()}" if bundle else ""
        return exposure.model_copy(update={"info": exposure.info.replace(era=era)})


def _catalogue_position(source: Source) -> Astrometry:
    """Read the position that the observer entered. The cards RA and DEC are the pointing, up to an arcminute away."""
    pm_ra, pm_dec = (1000 * (source.number(keyword) or 0) for keyword in ("OBJPMRA", "OBJPMDEC"))
    motion = {"pm_ra": pm_ra, "pm_dec": pm_dec} if pm_ra or pm_dec else {}
    return Astrometry(ra=15 * source.required_number("OBJRA"), dec=source.required_number("OBJDEC"), **motion)
