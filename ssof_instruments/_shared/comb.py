"""Comb frames of spectrographs whose headers name each fibre's source in SCI-OBJ, CAL-OBJ and SKY-OBJ."""

from collections.abc import Sequence

from astropy.time import Time

from ssof_core import CombFrame, Source
from ssof_instruments._shared.cards import checked, rows_with_data

FIBRES = {"Sci": "science", "Cal": "calibration", "Sky": "sky"}  # the first choice first


def comb_frame(source: Source, instrument: str, suffixes: Sequence[str], rows: int, first_order: int) -> CombFrame:
    """The fibre that the comb lights. `suffixes` end the names of its flux, variance and wavelength HDUs."""
    sources = {fibre: source.text(f"{fibre.upper()}-OBJ") for fibre in FIBRES}
    fibre = next((fibre for fibre, name in sources.items() if "LFC" in name.upper()), None)
    if fibre is None:
        found = ", ".join(f"{fibre.upper()}-OBJ is {name!r}" for fibre, name in sources.items())
        raise source.error(f"there is no comb in it: no fibre is lit by the LFC ({found})")
    flux = source.array(fibre + suffixes[0])
    if flux.ndim != 2 or len(flux) != rows:
        raise source.error(f"{fibre + suffixes[0]} has shape {flux.shape} where {rows} rows are expected")
    variance, wavelength = (source.array(fibre + suffix, flux.shape) for suffix in suffixes[1:])
    try:
        jd = Time(source.text("DATE-OBS"), format="isot", scale="tai").jd  # TAI needs no table of leap seconds
    except ValueError:
        raise source.error("header keyword DATE-OBS is missing or not a date") from None
    kept = rows_with_data(source, flux, wavelength)
    with checked(source):
        return CombFrame(
            instrument=instrument,
            fibre=FIBRES[fibre],
            jd=jd,
            orders=first_order - kept,
            wavelength=wavelength[kept],
            flux=flux[kept],
            variance=variance[kept],
        )
