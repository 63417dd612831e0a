"""Helpers for formats in which the user, and no pipeline, says what the wavelengths and the LSF are."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import PrivateAttr

from ssof_core import Astrometry, ExposureInfo, InputError, LineSpread, air_to_vacuum, barycentric_correction

ANGSTROMS = {"angstrom": 1.0, "nm": 10.0, "um": 10_000.0}
SITE = ("latitude", "longitude", "height")

Unit = Literal["angstrom", "nm", "um"]
Medium = Literal["vacuum", "air"]
Frame = Literal["observer", "barycentric"]


class InfoWithLsf(ExposureInfo):
    """Carries a file's LSF from `read` to `lsf`, which may run in another process. It is not stored with a run."""

    _lsf: LineSpread = PrivateAttr()

    def carrying(self, lsf: LineSpread) -> Self:
        self._lsf = lsf
        return self

    def replace(self, **changes: Any) -> Self:
        return super().replace(**changes).carrying(self._lsf)


def carried_lsf(info: ExposureInfo) -> LineSpread:
    if not isinstance(info, InfoWithLsf):
        raise InputError(f"{info.file}: no LSF is known for it; give one, as in lsf=Gaussian(resolving_power=80_000)")
    return info._lsf


def likely_unit(wavelength: float) -> Unit:
    """Tell the unit from a wavelength's size. No light below 3000 Å reaches the ground."""
    return "angstrom" if wavelength > 3000 else "nm" if wavelength > 30 else "um"


def observed_vacuum(angstroms: np.ndarray, medium: str, z_applied: float | np.ndarray) -> np.ndarray:
    """Undo a factor of 1 + `z_applied`, and then convert from air. The other way round errs by up to 0.4 m/s."""
    observed = angstroms / (1 + z_applied)
    return air_to_vacuum(observed) if medium == "air" else observed


def z_bary_at(bjd: float, star: Astrometry, site: dict[str, float]) -> float:
    """Compute the barycentric term of an exposure whose time is known only as BJD_TDB."""
    jd_utc = bjd
    for _ in range(3):  # the light time changes by 1e-4 of any change in the time
        z_bary, found = barycentric_correction(jd_utc, star, **site)
        jd_utc += bjd - float(found)
    return float(z_bary)
