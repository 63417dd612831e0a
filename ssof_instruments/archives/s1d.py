"""HARPS and HARPS-N s1d files of the old pipeline (DRS 3): all orders merged, in air and in the barycentric frame."""

import glob
from typing import ClassVar

import numpy as np

from ssof_core import SPEED_OF_LIGHT, Exposure, InputError, NotASpectrum, Source, air_to_vacuum, build_exposure
from ssof_instruments._shared import e2ds
from ssof_instruments._shared.espdr import OLD_FRAME_FACTOR
from ssof_instruments._shared.harps_seams import PIXELS, mend_merged_seams
from ssof_instruments._shared.reader import Powers, Reader, header_info
from ssof_instruments.harps import Harps, HarpsN

SUFFIX = "-s1d"
NO_SOLUTION = "its header lacks part of the wavelength solution, so the seams of the CCDs are not mended in it"


class S1d(Reader):
    """Merged s1d spectra of fibre A, from the old pipeline of HARPS and HARPS-N."""

    name: ClassVar[str] = "s1d"
    resolving_powers: ClassVar[Powers] = {
        f"{mode}{SUFFIX}*": power for reader in (Harps, HarpsN) for mode, power in reader.resolving_powers.items()
    }

    def recognises(self, source: Source) -> bool:
        return source.text("INSTRUME") in ("HARPS", "HARPN") and e2ds.is_s1d(source)

    def _read(self, source: Source) -> Exposure:
        stem, found, _ = source.name.lower().rpartition("_s1d")
        if found and (unmerged := source.neighbours(f"{glob.escape(stem)}_e2ds_a.*")):
            raise NotASpectrum(f"{source.path}: an s1d file; {unmerged[0].name} beside it has its unmerged pixels")
        flux = source.array(0)
        pixel = np.arange(flux.size) + 1 - (source.number("CRPIX1") or 1)
        return s1d_exposure(source, source.required_number("CRVAL1") + source.required_number("CDELT1") * pixel, flux)


def s1d_exposure(source: Source, wavelength: np.ndarray, flux: np.ndarray) -> Exposure:
    """Build an exposure from the pipeline's header and its merged spectrum, in barycentric Ångström in air."""
    unmerged = HarpsN() if source.text("INSTRUME") == HarpsN.in_headers else Harps()
    e2ds.require_fibre_a_star(source, unmerged.prefix, unmerged.name.upper())
    facts = unmerged.header_facts(source) | e2ds.pipeline_results(source, unmerged.prefix)
    info = header_info(source, **facts | {"instrument": facts["instrument"] + SUFFIX})
    z_bary = source.required_number(f"{unmerged.prefix} DRS BERV") * 1000 / SPEED_OF_LIGHT
    # The pipeline shifted the air wavelengths. Converting first would leave 1e-5 of the Earth's velocity behind.
    wavelength = air_to_vacuum(wavelength / (1 + z_bary) / OLD_FRAME_FACTOR)
    if unmerged.has_seams:
        try:
            solution = e2ds.vacuum_wavelengths(source, unmerged.prefix, (len(unmerged.orders), PIXELS))
            wavelength = mend_merged_seams(wavelength, solution, unmerged.orders)
        except InputError:
            info = info.replace(warnings=(*info.warnings, f"{source.name}: {NO_SOLUTION}"))
    wavelength /= unmerged.drift(source).factor
    return build_exposure(info, wavelength=wavelength, flux=np.where(flux == 0, np.nan, flux), z_bary=z_bary)
