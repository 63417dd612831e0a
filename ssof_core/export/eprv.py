"""Level 4 of the EPRV data standard: one file of velocities for each exposure."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, ClassVar

import erfa
import numpy as np
from astropy.io import fits

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.exposure import Astrometry
from ssof_core.export.fits_parts import exposure_cards, primary, table, text_table
from ssof_core.export.names import distinct
from ssof_core.export.tables import Velocity, VelocityExporter
from ssof_core.plugin.outputs import FittedOrders
from ssof_core.plugin.registry import DISTRIBUTION
from ssof_core.results.run import Run
from ssof_core.select.observation import spectrograph

KM = 1000.0
METHOD = "SSOF"
J2000 = datetime(2000, 1, 1, 12)
RELATIVE = "Velocities are RELATIVE, with an arbitrary zero point named by RVZERO."
NO_SYSTEMIC = "No systemic velocity was measured, so SYSVEL has no value."
# The standard requires these, and a run does not record them.
UNKNOWN = (
    *("OBSERVER", "BINNING", "DATE-OBS", "JD_UTC", "OBSERVAT", "TELESCOP", "NUMTEL", "TELEID1", "GEOSYS", "OBSLON"),
    *("OBSLAT", "OBSALT", "ISSOLAR", "DRPTAG", "EPRVTAG", "VOCLASS", "INSTERA", "SUMMFLAG", "DQLVL0", "DQLVL1"),
    *("DQLVL2", "CLSRC1", "CSRC1", "CID1", "CRA1", "CDEC1", "CEQNX1", "CEPCH1", "CRV1"),
)
EXTENSIONS = {
    "PRIMARY": "The exposure and its combined, relative velocity",
    "INSTRUMENT_HEADER": "Empty: the native header is in the file ORIGFILE",
    "RECEIPT": "How this file was made",
    "DRP_CONFIG": "Settings of the SSOF run, as JSON",
    "EXT_DESCRIPT": "This table",
    "RV1": "Relative velocity of each order that was used, with no correction for activity",
}
RV1_COLUMNS = {
    "BJD_TDB": ("D", "d"),
    "WAVE_START": ("D", "Angstrom"),
    "WAVE_END": ("D", "Angstrom"),
    "RV": ("D", "km/s"),
    "RV_ERR": ("D", "km/s"),
    "BERV": ("D", "km/s"),
    "ECHELLE_ORDER": ("J", ""),
    "SLICE": ("J", ""),
}


class EprvLevel4(VelocityExporter):
    """Level 4 of the EPRV data standard, one FITS file for each exposure."""

    name: ClassVar[str] = "eprv-l4"
    writes_folder: ClassVar[bool] = True
    strict: bool = False
    """Name the column `SLICE` `RV_TRACE_SLICE`, so that the files pass the compliance check of RVData."""

    def write(self, run: Run, path: Path, spectra: FittedOrders) -> None:
        velocities, now = self.velocities(run), datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S")
        stems = distinct(
            f"{spectrograph(run.exposures[each.exposure])}_SL4_{J2000 + timedelta(each.bjd - erfa.DJ00):%Y%m%dT%H%M%S}"
            for each in velocities
        )
        receipt = {"TIME": now, "CODE_RELEASE": run.versions.get(DISTRIBUTION, ""), "BRANCH_NAME": ""}
        receipt |= {"COMMIT_HASH": "", "FUNCTION": "ssof export", "ARGS": f"column={self.column}", "STATUS": "PASS"}
        for velocity, stem in zip(velocities, stems, strict=True):
            config = run.instrument_configs.get(run.exposures[velocity.exposure].instrument, run.config)
            orders = _order_velocities(run, velocity, sky="sky" in config.prepare.steps)
            if self.strict:  # its check allows a column of one's own only with this prefix
                orders.columns.change_name("SLICE", "RV_TRACE_SLICE")
            hdus = [
                self._primary(run, velocity, orders.data, f"{stem}.fits", now),
                fits.ImageHDU(name="INSTRUMENT_HEADER"),
                text_table("RECEIPT", {key: [text] for key, text in receipt.items()}),
                text_table("DRP_CONFIG", {"ENTRY": config.model_dump_json(indent=1).splitlines()}),
                text_table("EXT_DESCRIPT", {"Name": list(EXTENSIONS), "Description": list(EXTENSIONS.values())}),
                orders,
            ]
            fits.HDUList(hdus).writeto(path / f"{stem}.fits")

    def _primary(self, run: Run, velocity: Velocity, orders: np.ndarray, name: str, now: str) -> fits.PrimaryHDU:
        info = run.exposures[velocity.exposure]
        cards = exposure_cards(run, info) | {
            "INSTRUME": (spectrograph(info).upper(), "Instrument"),
            "DATALVL": ("L4", "Level of the EPRV data standard"),
            "OBSTYPE": ("Sci", ""),
            "FILENAME": (name, ""),
            "DATE": (now, "UTC at which this file was written"),
            "NUMTRACE": (1, ""),
            "TRACE1": ("SCI", ""),
            "NUMORDER": (len(set(orders["ECHELLE_ORDER"])), "Orders in RV1"),
            "FULLCOMP": ("No", "Keywords that a run does not record are blank"),
            "RV": (velocity.rv / KM, "[km/s] Relative; see COMMENT"),
            "RVERR": (velocity.rv_err / KM, "[km/s]"),
            "BERV": (float(np.median(orders["BERV"])) if len(orders) else None, "[km/s] Median over the orders"),
            "SYSVEL": (None, "Not measured: the velocities are relative"),
            "RVMETHOD": (METHOD, ""),
            "RVCOLUMN": (self.column, "rv, or rv_clean with activity removed"),
            "RVZERO": (velocity.label, "Files of one run that share it are comparable"),
        }
        cards |= dict.fromkeys(UNKNOWN, (None, "Not recorded by the run")) | _position(info.astrometry)
        hdu = primary(run, self.name, cards)
        hdu.header.add_comment(RELATIVE)
        hdu.header.add_comment(NO_SYSTEMIC)
        return hdu


def _order_velocities(run: Run, velocity: Velocity, sky: bool) -> fits.BinTableHDU:
    rows, telluric = [], False
    for order in run.orders:
        if not order.used or (fit := order.fit) is None or (model := order.model) is None:
            continue
        values, errors = order.velocities()
        for epoch in np.flatnonzero((order.exposures == velocity.exposure) & np.isfinite(values + errors)):
            rv, rv_err = values[epoch] - order.zero_point, errors[epoch] * order.error_scale
            berv = np.nan if fit.z_bary is None else fit.z_bary[epoch] * SPEED_OF_LIGHT
            ends = fit.wavelength[[0, -1]]
            rows.append((velocity.bjd, *ends, rv / KM, rv_err / KM, berv / KM, order.order, order.slice))
            telluric |= model.telluric is not None
    values = np.reshape(rows, (-1, len(RV1_COLUMNS))).T
    columns = {name: (each, *kind) for (name, kind), each in zip(RV1_COLUMNS.items(), values, strict=True)}
    cards = {
        "RVMETHOD": (METHOD, ""),
        "SKYRMVD": (sky, "Sky was subtracted if the spectrum had one"),
        "TELLRMVD": (telluric, "Some order has a telluric model"),
        "CTYPE1": ("Columns", ""),
        "CTYPE2": ("Order-N", ""),
    }
    hdu = table("RV1", columns, cards)
    hdu.header.add_comment(RELATIVE)
    return hdu


def _position(star: Astrometry | None) -> dict[str, tuple[Any, str]]:
    from astropy.coordinates import Angle  # slow to import, and every run loads the exporters

    if star is None:
        return {}
    return {
        "CRA1": (str(Angle(star.ra, "deg").to_string("hourangle", sep=":", precision=4, pad=True)), "ICRS"),
        "CDEC1": (str(Angle(star.dec, "deg").to_string(sep=":", precision=3, pad=True, alwayssign=True)), "ICRS"),
        "CEQNX1": (2000.0, ""),
        "CEPCH1": (star.epoch, "Julian year of the position"),
        "CPLX1": (star.parallax, "[mas]"),
    }
