"""The merged S1D spectra of ESPRESSO's pipeline, which also reduces NIRPS, HARPS and HARPS-N."""

from typing import ClassVar

import numpy as np

from ssof_core import Exposure, Source, build_exposure
from ssof_instruments._shared import espdr
from ssof_instruments._shared.reader import Powers, Reader, column, has_column
from ssof_instruments._shared.rows import precise


class EspdrS1d(Reader):
    """S1D tables of fibre A, moved back to the observer's frame."""

    name: ClassVar[str] = "espdr-s1d"
    resolving_powers: ClassVar[Powers] = espdr.RESOLVING_POWERS

    def recognises(self, source: Source) -> bool:
        return espdr.is_s1d(source)

    def _read(self, source: Source) -> Exposure:
        header = espdr.EspdrHeader(source, "PRIMARY", source.text("INSTRUME"))
        header.require_star()
        wavelength = column(source, 1, "wavelength").ravel()
        precise(source, "wavelength", source.hdus[1].data["wavelength"])
        flux, sigma = (column(source, 1, name).ravel() for name in ("flux", "error"))
        info, z_bary = header.info(), header.z_bary()
        return build_exposure(
            info.replace(instrument=f"{info.instrument}-merged"),
            wavelength=wavelength / (1 + z_bary),
            flux=np.where(flux == 0, np.nan, flux),
            variance=np.where(sigma > 0, sigma**2, np.inf),
            flagged=column(source, 1, "quality").ravel() != 0 if has_column(source, 1, "quality") else None,
            z_bary=z_bary,
        )
