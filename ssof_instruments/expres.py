"""EXPRES on the Lowell Discovery Telescope: the pipeline's fitspec files."""

from typing import Any, ClassVar, Literal

import numpy as np

from ssof_core import Exposure, ExposureInfo, NotASpectrum, Source
from ssof_instruments._shared.eras import MJD_ZERO, era_at
from ssof_instruments._shared.reader import Powers, Reader, column, has_column, header_info, is_standard
from ssof_instruments._shared.rows import assemble, precise

TABLE = "optimal"
ROWS = 86
FIRST_ORDER = 160
CALIBRATIONS = ("calibration", "dark", "thar", "quartz", "lfc")
ERAS = {"1": "2018-04-15", "2": "2018-06-16", "3": "2018-07-16", "4": "2019-02-05", "5": "2019-08-04"}
INDICATORS = {
    "fwhm": "CCFFWHM", "fwhm_err": "CCFFWHME", "bis": "BIS",
    "s_index": "S-VALUE", "h_alpha": "HALPHA", "h_alpha_width": "HWIDTH",
}  # fmt: skip
POLYNOMIAL_WARNING = (
    "EXPRES: files of the early layout have no excalibur wavelengths, so their polynomial ones are used, in an era of "
    'their own; wavelengths = "polynomial" under [options.expres] reads all files alike'
)


class Expres(Reader):
    """EXPRES fitspec files, of stars and of the Sun."""

    name: ClassVar[str] = "expres"
    resolving_powers: ClassVar[Powers] = {"expres*": 137_000}
    defaults: ClassVar[dict[str, Any]] = {}  # the files hold the blaze, or have it divided out
    has_solar_term: ClassVar[bool] = True
    wavelengths: Literal["excalibur", "polynomial"] = "excalibur"
    """The comb's solution, in the pixels that it covers, or the less precise polynomial one in all orders."""

    def recognises(self, source: Source) -> bool:
        return "EXPRES" in source.text("INSTRMNT").upper() and not is_standard(source)

    def _read(self, source: Source) -> Exposure:
        if source.text("OBSTYPE").lower() in CALIBRATIONS:
            raise NotASpectrum(f"{source.path}: an EXPRES calibration frame ({source.text('OBSTYPE')})")
        spectrum = column(source, TABLE, "spectrum")
        if spectrum.ndim != 2 or len(spectrum) != ROWS:
            raise source.error(f"spectrum has shape {spectrum.shape} where {ROWS} orders are expected")
        info, by_comb = _info(source), self.wavelengths == "excalibur"
        if by_comb and not has_column(source, TABLE, "excalibur"):  # the two solutions need not share a zero point
            info, by_comb = info.replace(era=f"{info.era}-polynomial", warnings=(POLYNOMIAL_WARNING,)), False
        observed, z_pixel = _solution(source, spectrum.shape, by_comb)
        sigma = column(source, TABLE, "uncertainty", spectrum.shape)
        has_blaze = has_column(source, TABLE, "blaze")  # without it, the flux stays relative to the flat
        blaze = column(source, TABLE, "blaze", spectrum.shape) if has_blaze else np.ones(spectrum.shape)
        return assemble(
            source,
            info,
            FIRST_ORDER - np.arange(ROWS),
            z_pixel,
            wavelength=observed,
            flux=spectrum * blaze,
            variance=np.where((sigma > 0) & (blaze > 0), (sigma * blaze) ** 2, np.nan),
            blaze=blaze,
        )


def _solution(source: Source, shape: tuple[int, ...], by_comb: bool) -> tuple[np.ndarray, np.ndarray]:
    """Read each pixel's observed wavelength and barycentric term from one solution, with NaN where that has none."""
    observed, z_pixel = _frames(source, "wavelength", shape)
    if by_comb:
        observed, z_comb = _frames(source, "excalibur", shape)
        if has_column(source, TABLE, "excalibur_mask"):
            observed = np.where(column(source, TABLE, "excalibur_mask", shape), observed, np.nan)
        if np.isnan(observed).all():
            raise source.error(
                'it has no excalibur wavelengths; wavelengths = "polynomial" under [options.expres] '
                "reads all files with the polynomial solution"
            )
        z_pixel = np.where(np.isnan(z_comb), z_pixel, z_comb)
    if not np.any(np.abs(z_pixel) > 0):
        raise source.error("its barycentric wavelengths are missing, or equal to the observed ones")
    return observed, z_pixel


def _frames(source: Source, name: str, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Read the wavelengths in the column `name`, and derive the barycentric terms from its twin column."""
    pair = []
    for each in (name, f"bary_{name}"):
        if not has_column(source, TABLE, each):
            pair.append(np.full(shape, np.nan))
            continue
        values = column(source, TABLE, each, shape)
        precise(source, each, source.hdus[TABLE].data[each])
        pair.append(np.where(values > 0, values, np.nan))
    return pair[0], pair[1] / pair[0] - 1


def _info(source: Source) -> ExposureInfo:
    mjd = source.number("BARYMJD", TABLE)
    if mjd is None:
        raise source.error("header keyword BARYMJD is missing or not a number")
    indicators = {name: source.number(keyword, TABLE) for name, keyword in INDICATORS.items()}
    return header_info(
        source,
        instrument=Expres.name,
        bjd=mjd + MJD_ZERO,
        exposure_time=source.number("AEXPTIME"),
        secular_acceleration_removed=True,  # the pipeline gives its correction the star's motion and parallax
        era=era_at(mjd + MJD_ZERO, ERAS),
        pipeline_indicators={name: value for name, value in indicators.items() if value is not None},
    )
