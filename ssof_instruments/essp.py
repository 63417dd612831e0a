"""The solar spectra of the Extreme Stellar Signals Project's fourth round, in the project's own format."""

from typing import Any, ClassVar

import numpy as np

from ssof_core import SPEED_OF_LIGHT, Exposure, NotASpectrum, Source
from ssof_instruments._shared.eras import MJD_ZERO
from ssof_instruments._shared.reader import Powers, Reader, header_info, is_essp
from ssof_instruments._shared.rows import assemble, precise

FIRST_ORDER = 161
LARGEST_REDSHIFT = 1e-5  # The Sun's term never reaches this, so a larger BERV is in km/s.


class Essp(Reader):
    """ESSP IV spectra, moved back to the observer's frame. Their dates are disguised, so nothing is recomputed."""

    name: ClassVar[str] = "essp"
    resolving_powers: ClassVar[Powers] = {
        "essp-harps": 115_000,
        "essp-harps-n": 115_000,
        "essp-expres": 137_000,
        "essp-neid": 110_000,
    }
    defaults: ClassVar[dict[str, Any]] = {}  # the files hold the blaze

    def recognises(self, source: Source) -> bool:
        return is_essp(source)

    def _read(self, source: Source) -> Exposure:
        if not (source.has("WAVELENGTH") and source.has("FLUX")) or source.array("FLUX").ndim != 2:
            raise NotASpectrum(f"{source.path}: a merged spectrum or CCF of ESSP IV; the orders are in the spec files")
        instrument = f"{self.name}-{source.text('INSTRUME').lower()}"
        if instrument not in self.resolving_powers:
            raise source.error(f"INSTRUME is {source.text('INSTRUME')!r}, which is no spectrograph of ESSP IV")
        flux, berv = source.array("FLUX"), source.required_number("BERV")
        z_bary = berv if abs(berv) < LARGEST_REDSHIFT else 1000 * berv / SPEED_OF_LIGHT
        sigma = source.array("UNCERTAINTY", flux.shape).astype(float)
        info = header_info(
            source,
            instrument=instrument,
            target="Sun",
            # The date is barycentric, despite its name.
            bjd=source.number("JD_UTC") or MJD_ZERO + source.required_number("MJD_UTC"),
            airmass=None if instrument == "essp-neid" else source.number("AIRMASS"),  # NEID's is the night telescope's
            secular_acceleration_removed=True,
        )
        return assemble(
            source,
            info,
            FIRST_ORDER - np.arange(len(flux)),
            z_bary,
            wavelength=precise(source, "WAVELENGTH", source.array("WAVELENGTH", flux.shape)) / (1 + z_bary),
            flux=flux,
            variance=np.where(sigma > 0, sigma**2, np.nan),
            blaze=source.array("BLAZE", flux.shape) if source.has("BLAZE") else None,
        )
