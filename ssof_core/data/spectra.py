"""The per-pixel arrays that exposures and time series have in common, and their wavelengths."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, model_validator

from ssof_core.data.base import Frozen, Mask, Matrix, Vector, require_shape
from ssof_core.data.units import OWN, REDSHIFT, in_unit

PIXEL_ARRAYS = ("wavelength", "flux", "variance", "blaze", "flagged", "sky", "sky_variance")
ANGSTROM_RANGE = (2_000.0, 60_000.0)
FASTEST_OBSERVER = 32_000.0  # The Earth's orbit and spin together stay under these m/s.
LARGEST_Z_BARY = 2e-4  # This is 60 km/s, twice the Earth's speed.


class Spectra(Frozen):
    """Rows of spectra, shaped (row, pixel)."""

    _units = {"wavelength": "Angstrom", "z_bary": REDSHIFT, "flux": OWN, "variance": ("flux", 2), "blaze": OWN}
    _units |= {"sky": ("flux", 1), "sky_variance": ("flux", 2)}

    wavelength: Matrix
    """The wavelengths in vacuum Ångström in the observer's frame, drift included. They are finite and rise."""
    flux: Matrix
    """Flux in any unit. A pixel that is not finite counts as masked."""
    variance: Matrix
    """Variance of the flux. A pixel where it is not finite and positive counts as masked."""
    z_bary: Vector
    """Barycentric term of each row: λ_barycentric = λ_observed (1 + z_bary)."""
    blaze: Matrix | None = None
    """The blaze, if it is known and still in the flux. In a series, it is zero at an epoch that has none."""
    flagged: Mask | None = None
    """True where the instrument's pipeline marks a pixel as bad."""
    sky: Matrix | None = None
    """Sky emission that is still in the flux, on the same pixels and in the same unit."""
    sky_variance: Matrix | None = None
    """Variance of `sky`."""

    @classmethod
    def _honour_masks(cls, fields: dict[str, Any]) -> dict[str, Any]:
        """Mask the flux of a pixel whose wavelength is masked, and let the pixel keep its place."""
        wavelength, flux = fields.get("wavelength"), fields.get("flux", ())
        if not isinstance(wavelength, np.ma.MaskedArray) or np.shape(flux) != wavelength.shape:
            return fields
        return fields | {"wavelength": wavelength.data, "flux": np.ma.array(flux, mask=wavelength.mask)}

    @model_validator(mode="after")
    def _check_pixels(self) -> Self:
        rows, pixels = self.flux.shape
        if rows == 0 or pixels < 2:
            raise ValueError(f"flux has shape {self.flux.shape}, which holds no spectrum")
        require_shape(self, (rows, pixels), *PIXEL_ARRAYS)
        require_shape(self, (rows,), "z_bary")
        if not np.all(self.wavelength[:, 1:] > self.wavelength[:, :-1]):
            raise ValueError("wavelength must be finite and rise with pixel")
        low, high = self.wavelength[:, 0].min(), self.wavelength[:, -1].max()
        if low < ANGSTROM_RANGE[0] or high > ANGSTROM_RANGE[1]:
            raise ValueError(f"wavelength runs from {low:.6g} to {high:.6g}, which is not in Ångström")
        if not np.all(np.abs(self.z_bary) < LARGEST_Z_BARY):
            raise ValueError("z_bary must be a finite redshift (velocity over c) of at most 60 km/s")
        return self

    @property
    def good(self) -> np.ndarray:
        """True where a pixel is not masked."""
        return is_good(self.flux, self.variance)


def is_good(flux: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Mark the pixels whose flux is finite, and whose variance is finite and positive."""
    return np.isfinite(flux) & np.isfinite(variance) & (variance > 0)


def _check_range(pair: tuple[float, float]) -> tuple[float, float]:
    if not ANGSTROM_RANGE[0] <= pair[0] < pair[1] <= ANGSTROM_RANGE[1]:
        raise ValueError(f"{list(pair)} is not a range [low, high] in Ångström")
    return pair


Ranges = tuple[Annotated[tuple[float, float], AfterValidator(_check_range)], ...]


def within(wavelength: np.ndarray, ranges: Ranges) -> np.ndarray:
    """Mark the wavelengths that lie in any of the ranges, which may overlap."""
    low, high = np.sort(np.reshape(ranges, (-1, 2)), axis=0).T
    return np.searchsorted(low, wavelength, side="right") > np.searchsorted(high, wavelength, side="left")


def grating_excess(orders: np.ndarray, centres: np.ndarray) -> float:
    """Find by how much the true echelle orders exceed these rising `orders`, given the wavelength at each one's middle.

    By the grating equation, the order times that wavelength is the same in every order.
    """
    with np.errstate(divide="ignore"):  # Two orders at one wavelength fit no grating.
        return float(np.median(np.diff(orders) * centres[1:] / -np.diff(centres) - orders[:-1]))


def air_to_vacuum(wavelength: np.ndarray) -> np.ndarray:
    """Convert `wavelength`, of any shape, from Ångström in standard air to vacuum, by Ciddor's (1996) index."""
    given = in_unit(wavelength, "Angstrom", "wavelength")
    mask = getattr(given, "mask", None)
    vacuum = wavelength = np.asarray(given)  # masked pixels are converted too, as they keep their places
    for _ in range(3):  # the index is a function of the vacuum wavelength; each round gains five digits
        wavenumber_squared = (1e4 / vacuum) ** 2
        index = 1 + 0.05792105 / (238.0185 - wavenumber_squared) + 0.00167917 / (57.362 - wavenumber_squared)
        vacuum = wavelength * index
    return vacuum if mask is None else np.ma.array(vacuum, mask=mask)
