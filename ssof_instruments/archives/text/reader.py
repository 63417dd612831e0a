"""Joins a text spectrum, its row in the table of times and the config into an exposure."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, get_args

from pydantic import Field, FiniteFloat

from ssof_core import (
    Astrometry,
    Exposure,
    ExposureInfo,
    Gaussian,
    LineSpread,
    NotASpectrum,
    Source,
    barycentric_correction,
    build_exposure,
    medium_from_lines,
)
from ssof_instruments._shared import declared
from ssof_instruments._shared.reader import Reader
from ssof_instruments.archives.text.columns import is_spectrum, read_spectrum
from ssof_instruments.archives.text.times import is_times, row_of

CHOICES = {"medium": get_args(declared.Medium), "frame": get_args(declared.Frame)}


class Text(Reader):
    """Spectra in text or CSV files, one exposure in each, with a table of their times."""

    name: ClassVar[str] = "text"
    times: Path | None = None
    """The table of times. Unset: one beside the spectra, named like times.csv."""
    medium: declared.Medium | None = None
    """Whether the wavelengths are in air or in vacuum, if neither their heading nor the table of times says."""
    frame: declared.Frame | None = None
    """The frame of the wavelengths, if neither their heading nor the table of times says."""
    wavelength_unit: declared.Unit | None = None
    """The wavelengths' unit. Unset: as their heading says, or else nm if all are under 3000, and µm if under 30."""
    resolving_power: Annotated[FiniteFloat, Field(gt=0)] | None = None
    """λ over the FWHM of a Gaussian LSF, if the table of times has no such column."""
    astrometry: Astrometry | None = None
    """The star's position and motion. With the site, it gives a BJD or barycentric term that the table lacks."""
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    """The site's latitude, in degrees."""
    longitude: Annotated[float, Field(ge=-180, le=360)] | None = None
    """The site's longitude, in degrees; east is positive."""
    height: FiniteFloat = 0.0
    """The site's height, in metres."""

    def recognises(self, source: Source) -> bool:
        return not source.is_fits and (is_spectrum(source) or is_times(source))

    def _read(self, source: Source) -> Exposure:
        if is_times(source):
            raise NotASpectrum(f"{source.path}: a table of times")
        row, spectrum = row_of(source, self.times), read_spectrum(source)
        stated = self._stated(source, spectrum.declared, row)
        wavelength = spectrum.arrays["wavelength"]
        wavelength = (
            wavelength * declared.ANGSTROMS[stated.get("wavelength_unit") or declared.likely_unit(wavelength.max())]
        )
        if (medium := stated.get("medium") or medium_from_lines(wavelength, spectrum.arrays["flux"])) is None:
            raise source.error("give medium (vacuum or air) under [options.text], or as a column of the table of times")
        bjd, z_bary = self._barycentric(source, row)
        info = declared.InfoWithLsf(
            file=source.name,
            instrument=row.get("instrument", self.name),
            target=row.get("target", ""),
            bjd=bjd,
            exposure_time=row.get("exposure_time"),
            airmass=row.get("airmass"),
            astrometry=self.astrometry,
            physical_orders=False,  # an order column as often counts from 0
        ).carrying(Gaussian(resolving_power=stated["resolving_power"]))
        wavelength = declared.observed_vacuum(wavelength, medium, z_bary * (stated["frame"] != "observer"))
        return build_exposure(
            info, **spectrum.arrays | {"wavelength": wavelength}, orders=spectrum.orders, z_bary=z_bary
        )

    def lsf(self, info: ExposureInfo) -> LineSpread:
        return declared.carried_lsf(info)

    def _stated(self, source: Source, heading: dict[str, str], row: dict[str, Any]) -> dict[str, Any]:
        """Collect what the heading, the table and the config say. A wrong guess at the frame would cost 30 km/s."""
        stated, missing = {}, []
        for key in ("wavelength_unit", "medium", "frame", "resolving_power"):
            values = {heading.get(key), row.get(key), getattr(self, key)} - {None}
            if len(values) > 1:
                both = " and as ".join(sorted(map(str, values)))
                raise source.error(f"its heading, the table of times and the config give its {key} as {both}")
            if values:
                stated[key] = values.pop()
                if stated[key] not in CHOICES.get(key, stated.values()):
                    raise source.error(f"its {key} is {stated[key]!r}, and must be {' or '.join(CHOICES[key])}")
            elif key in ("frame", "resolving_power"):
                missing.append(f"{key} ({' or '.join(CHOICES[key])})" if key in CHOICES else key)
        if missing:
            raise source.error(f"give {', '.join(missing)} under [options.text], or as columns of the table of times")
        return stated

    def _barycentric(self, source: Source, row: dict[str, Any]) -> tuple[float, float]:
        """Take BJD_TDB and the barycentric term from the table, or else compute them."""
        if "bjd" in row and "z_bary" in row:
            return row["bjd"], row["z_bary"]
        if self.astrometry is None or self.latitude is None or self.longitude is None:
            raise source.error(
                f"the table of times has no {'berv [km/s]' if 'bjd' in row else 'bjd'}; "
                "add it, or give astrometry, latitude and longitude under [options.text]"
            )
        site = {key: getattr(self, key) for key in declared.SITE}
        if "bjd" in row:
            return row["bjd"], declared.z_bary_at(row["bjd"], self.astrometry, site)
        z_bary, bjd = barycentric_correction(row["jd_utc"], self.astrometry, **site)
        return float(bjd), row.get("z_bary", float(z_bary))
