"""S2D files: ESPRESSO, NIRPS, and HARPS and HARPS-N through the new pipeline."""

from typing import ClassVar

import numpy as np

from ssof_core import Exposure, NotASpectrum, Source
from ssof_instruments._shared.espdr import RESOLVING_POWERS, SPECTROGRAPHS, EspdrHeader, is_s1d, orders_from_wavelengths
from ssof_instruments._shared.reader import Powers, Reader, is_phase3, is_standard, named_blaze
from ssof_instruments._shared.rows import assemble, precise, rows_of_orders

WAVELENGTHS = "WAVEDATA_VAC_BARY"
ESPRESSO_ORDERS = np.r_[161:116:-1, 117:77:-1]  # order 117 is on both detectors
MOST_CALIBRATIONS = 60


class S2d(Reader):
    """S2D and S2D_BLAZE spectra of fibre A, moved back to the observer's frame."""

    name: ClassVar[str] = "s2d"
    resolving_powers: ClassVar[Powers] = RESOLVING_POWERS

    def recognises(self, source: Source) -> bool:
        new_pipeline = "ESO PRO REC1 PIPE ID" in source.header or source.has("SCIDATA")
        other_product = is_standard(source) or is_phase3(source) or is_s1d(source) or source.has("FluxA")
        return source.text("INSTRUME") in SPECTROGRAPHS and new_pipeline and not other_product

    def _read(self, source: Source) -> Exposure:
        header = EspdrHeader(source, "PRIMARY", source.text("INSTRUME"))
        if source.has("WAVEDATA_A"):
            raise source.error("an early product of pipeline version 1, whose frame is not known; reduce it again")
        if not source.has(WAVELENGTHS):
            raise NotASpectrum(f"{source.path}: a calibration or side product of {header.spectrograph}, not an S2D")
        header.require_star()
        flux = rows_of_orders(source, "SCIDATA")
        z_bary = header.z_bary()
        wavelength = precise(source, WAVELENGTHS, source.array(WAVELENGTHS, flux.shape)) / (1 + z_bary)
        has_blaze = "S2D_BLAZE" in header.product or "ES_S2BA" in header.product
        sigma = source.array("ERRDATA", flux.shape).astype(float)
        return assemble(
            source,
            header.info(),
            _orders(header, wavelength),
            z_bary,
            wavelength=wavelength,
            flux=flux,
            variance=np.where(sigma > 0, sigma**2, np.nan),
            blaze=_blaze_beside(source, flux.shape) if has_blaze else np.ones(flux.shape),
            flagged=source.array("QUALDATA", flux.shape) != 0,
        )


def _orders(header: EspdrHeader, wavelength: np.ndarray) -> np.ndarray:
    if header.spectrograph != "ESPRESSO":
        return orders_from_wavelengths(header.source, header.spectrograph, wavelength)
    orders = np.repeat(ESPRESSO_ORDERS, 1 if header.text("INS MODE") == "MULTIMR" else 2)
    if len(orders) != len(wavelength):
        raise header.source.error(f"{len(wavelength)} rows where this mode of ESPRESSO has {len(orders)}")
    return orders


def _blaze_beside(source: Source, shape: tuple[int, ...]) -> np.ndarray | None:
    for number in range(1, MOST_CALIBRATIONS):
        if source.text(f"ESO PRO REC1 CAL{number} CATG") == "BLAZE_A":
            return named_blaze(source, source.text(f"ESO PRO REC1 CAL{number} NAME"), 1, shape)
    return None
