"""CARMENES on the Calar Alto 3.5 m telescope: the visible and near-infrared spectra of the CARACAL pipeline."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from ssof_core import SPEED_OF_LIGHT, Astrometry, Exposure, ExposureInfo, NotASpectrum, Source, utc_to_tdb
from ssof_instruments._shared.drift import LARGEST_DRIFT, Drift, unmeasured_drift
from ssof_instruments._shared.eras import era_at
from ssof_instruments._shared.reader import Powers, Reader, header_info, is_standard
from ssof_instruments._shared.rows import precise, rows_with_data


class Channel(NamedTuple):
    first_order: int
    rows: int
    detectors: int
    """How many lie side by side along each row, with a gap between them."""


CHANNELS = {"carmenes-vis": Channel(118, 61, 1), "carmenes-nir": Channel(63, 28, 2)}
# The infrared channel's cooling was rebuilt in 2016, on a date that is unconfirmed. A new etalon began work in April
# 2024 (Pleteit et al. 2026). The days are approximate.
ERAS = {
    "carmenes-vis": {"first-etalon": "2015-01-01", "second-etalon": "2024-04-01"},
    "carmenes-nir": {"unstable": "2015-01-01", "first-etalon": "2016-11-01", "second-etalon": "2024-04-01"},
}
JD_OFFSET = 2_400_000
NO_DRIFT = unmeasured_drift("CARMENES", 15.0)


class Carmenes(Reader):
    """CARMENES spectra of fibre A, from either channel."""

    name: ClassVar[str] = "carmenes"
    resolving_powers: ClassVar[Powers] = {"carmenes-vis": 94_600, "carmenes-nir": 80_400}

    def recognises(self, source: Source) -> bool:
        return source.text("INSTRUME").startswith("CARM") and not is_standard(source)

    def _read(self, source: Source) -> Exposure:
        _require_star(source)
        instrument = f"carmenes-{source.text('SUBSYS').lower()}"
        if instrument not in CHANNELS:
            raise source.error(f"SUBSYS is {source.text('SUBSYS')!r} where VIS or NIR is expected")
        channel, shape = CHANNELS[instrument], source.array("SPEC").shape
        if len(shape) != 2 or shape[0] != channel.rows or shape[1] % channel.detectors:
            raise source.error(f"SPEC has shape {shape}, which is not that of {instrument}'s {channel.rows} orders")
        precise(source, "WAVE", source.array("WAVE"))
        flux, sigma, wavelength = (
            source.array(name, shape).astype(float).reshape(channel.rows * channel.detectors, -1)
            for name in ("SPEC", "SIG", "WAVE")
        )
        rows = rows_with_data(source, flux, wavelength)
        orders = channel.first_order - rows // channel.detectors
        # Slices are numbered by row, so a red half without its blue one would pass for the blue one.
        rows, orders = (array[np.isin(rows - rows % channel.detectors, rows)] for array in (rows, orders))
        drift = _drift(source)
        return Exposure(
            info=_info(source, instrument, drift),
            orders=orders,
            wavelength=wavelength[rows] / drift.factor,
            flux=flux[rows],
            variance=np.where(sigma > 0, sigma**2, np.nan)[rows],
            z_bary=np.full(len(rows), source.required_number("CARACAL BERV") * 1000 / SPEED_OF_LIGHT),
            blaze=np.ones_like(flux[rows]),  # the flux is relative to the flat
        )


def _require_star(source: Source) -> None:
    fibre_a = source.text("CARACAL CATG").partition(",")[0]
    if fibre_a not in ("", "OBJ"):
        raise NotASpectrum(f"{source.path}: a CARMENES calibration frame ({source.text('CARACAL CATG')})")
    if not any(source.has(name) for name in ("SPEC", "WAVE")):
        raise NotASpectrum(f"{source.path}: a CARMENES file without extracted spectra, such as a raw frame")
    if "_b.fits" in source.name.lower():  # no keyword is known to tell the fibres apart
        raise NotASpectrum(f"{source.path}: CARMENES fibre B; the star is on fibre A")


def _drift(source: Source) -> Drift:
    """Read the drift of the Fabry-Pérot in fibre B."""
    for method in ("SERVAL", "DRIFT"):
        drift = source.number(f"CARACAL {method} FP RV")
        if drift is not None and abs(drift) < LARGEST_DRIFT:
            return Drift(drift, abs(source.number(f"CARACAL {method} FP E_RV") or 0.0))
    return NO_DRIFT


def _info(source: Source, instrument: str, drift: Drift) -> ExposureInfo:
    hours, dec = source.number("CARACAL RA2000"), source.number("CARACAL DE2000")  # RA and DEC vary in unit
    rv, rv_err = source.number("CARACAL SERVAL RV"), source.number("CARACAL SERVAL E_RV")
    bjd = float(utc_to_tdb(JD_OFFSET + source.required_number("CARACAL BJD")))
    return header_info(
        source,
        instrument=instrument,
        bjd=bjd,
        era=era_at(bjd, ERAS[instrument]),
        exposure_time=source.number("EXPTIME") or None,
        astrometry=None if hours is None or dec is None else Astrometry(ra=15 * hours, dec=dec),
        pipeline_rv=None if rv is None else 1000 * rv,
        pipeline_rv_err=1000 * rv_err if rv is not None and rv_err and rv_err > 0 else None,
        **drift.facts,
        **header_facts(source, "PRIMARY"),
    )


def header_facts(source: Source, hdu: str) -> dict[str, Any]:
    """Collect the fields of `ExposureInfo` that both native and standard files take from CARACAL's header."""
    flag = source.number("CARACAL XTR QCFLAG", hdu)
    return {"pipeline_fault": f"CARACAL XTR QCFLAG is {flag:g}" if flag else None}
