"""S2D files: ESPRESSO, NIRPS, and HARPS and HARPS-N through the new pipeline."""

import re
from typing import ClassVar

import numpy as np

from ssof_core import SPEED_OF_LIGHT, ErfTopHat, Exposure, ExposureInfo, LineSpread, NotASpectrum, Source
from ssof_instruments._shared.espdr import SPECTROGRAPHS, EspdrHeader, orders_from_wavelengths, resolving_power
from ssof_instruments._shared.reader import Reader, is_phase3, is_standard, named_neighbour
from ssof_instruments._shared.rows import assemble, precise

WAVELENGTHS = "WAVEDATA_VAC_BARY"
ESPRESSO_ORDERS = np.r_[161:116:-1, 117:77:-1]  # order 117 is on both detectors
OLD_FRAME_FACTOR = 1 + 1.55e-8
MOST_CALIBRATIONS = 60
BLAZE_WARNING = (
    "S2D_BLAZE files without their BLAZE_A file beside them: the blaze is estimated from the spectra, "
    "so do not mix them with S2D files, which have none"
)
VERSION_WARNING = "S2D: the pipeline's version is 3.2.0 or unknown; files of other versions may be offset by 4.65 m/s"


class S2d(Reader):
    """S2D and S2D_BLAZE spectra of fibre A, moved back to the observer's frame."""

    name: ClassVar[str] = "s2d"

    def recognises(self, source: Source) -> bool:
        new_pipeline = "ESO PRO REC1 PIPE ID" in source.header or source.has("SCIDATA")
        return (
            source.text("INSTRUME") in SPECTROGRAPHS and new_pipeline and not (is_standard(source) or is_phase3(source))
        )

    def _read(self, source: Source) -> Exposure:
        header = EspdrHeader(source, "PRIMARY", source.text("INSTRUME"))
        product = source.text("ESO PRO CATG") or source.name.upper()
        _require_stellar_s2d(header, product)
        flux = source.array("SCIDATA")
        if flux.ndim != 2:
            raise source.error(f"SCIDATA has shape {flux.shape} where rows of orders are expected")
        velocity = 1000 * source.required_number(f"{header.observatory} QC BERV")
        if velocity == 0:
            raise source.error("its barycentric correction is exactly zero, so none was computed")
        to_barycentre = (1 + velocity / SPEED_OF_LIGHT) * (OLD_FRAME_FACTOR if header.has_old_frame else 1)
        wavelength = precise(source, WAVELENGTHS, source.array(WAVELENGTHS, flux.shape)) / to_barycentre
        has_blaze = "S2D_BLAZE" in product or "ES_S2BA" in product
        blaze = _blaze_beside(source, flux.shape) if has_blaze else np.ones(flux.shape)
        sigma = source.array("ERRDATA", flux.shape).astype(float)
        info = _info(header, blaze is not None)
        return assemble(
            source,
            info,
            _orders(header, wavelength),
            np.full((len(flux), 1), to_barycentre - 1),
            wavelength=wavelength,
            flux=flux,
            variance=np.where(sigma > 0, sigma**2, np.nan),
            blaze=blaze,
            flagged=source.array("QUALDATA", flux.shape) != 0,
        )

    def lsf(self, info: ExposureInfo) -> LineSpread:
        power = resolving_power(info.instrument)
        assert power is not None
        return ErfTopHat.of_fibre(power)


def _require_stellar_s2d(header: EspdrHeader, product: str) -> None:
    source = header.source
    if source.has("WAVEDATA_A"):
        raise source.error("a product of pipeline version 1, whose frame is not known; reduce it with a later version")
    if not source.has(WAVELENGTHS) or header.text("DPR CATG") == "CALIB":
        raise NotASpectrum(f"{source.path}: a calibration or side product of {header.spectrograph}, not a star's S2D")
    if re.search(r"S2D(_[A-Z]+)*_B(\.|$)", product):
        raise NotASpectrum(f"{source.path}: fibre B of {header.spectrograph}; the star is on fibre A")
    if "TELL" in product:
        raise NotASpectrum(f"{source.path}: corrected for tellurics, which the model fits itself; give the plain S2D")


def _orders(header: EspdrHeader, wavelength: np.ndarray) -> np.ndarray:
    if header.spectrograph != "ESPRESSO":
        return orders_from_wavelengths(header.source, header.spectrograph, wavelength)
    orders = np.repeat(ESPRESSO_ORDERS, 1 if header.text("INS MODE") == "MULTIMR" else 2)
    if len(orders) != len(wavelength):
        raise header.source.error(f"{len(wavelength)} rows where this mode of ESPRESSO has {len(orders)}")
    return orders


def _info(header: EspdrHeader, blaze_known: bool) -> ExposureInfo:
    source = header.source
    bjd = source.required_number(f"{header.observatory} QC BJD")
    facts = header.facts(bjd)
    if not blaze_known:
        facts["warnings"] += (BLAZE_WARNING,)
    if header.version in (None, (3, 2, 0)):
        facts["warnings"] += (VERSION_WARNING,)
    start, end = (header.number(f"{header.telescope} AIRM {moment}") for moment in ("START", "END"))
    return ExposureInfo(
        file=source.name,
        target=header.text("OBS TARG NAME") or source.text("OBJECT"),
        bjd=bjd,
        exposure_time=source.number("EXPTIME"),
        airmass=(start + end) / 2 if start and end else start or source.number("AIRMASS"),
        **facts,
    )


def _blaze_beside(source: Source, shape: tuple[int, ...]) -> np.ndarray | None:
    for number in range(1, MOST_CALIBRATIONS):
        if source.text(f"ESO PRO REC1 CAL{number} CATG") != "BLAZE_A":
            continue
        if blaze := named_neighbour(source, source.text(f"ESO PRO REC1 CAL{number} NAME")):
            with blaze:
                return blaze.array(1, shape)
    return None
