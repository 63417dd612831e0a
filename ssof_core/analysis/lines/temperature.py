"""The change of the star's temperature, from the lines that it strengthens and weakens (Artigau et al. 2024).

One star's spectra cannot tell how each line responds to a kelvin. That comes from a similar star of known temperature.
"""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, ClassVar, Self

import numpy as np
from astropy.io import fits
from pydantic import Field, model_validator
from scipy.interpolate import CubicSpline
from scipy.ndimage import uniform_filter1d

from ssof_core.analysis.indicators.absolute_velocity import FASTEST
from ssof_core.analysis.indicators.cutouts import WINDOWS
from ssof_core.analysis.indicators.residuals import StarResiduals, star_residuals
from ssof_core.analysis.indicators.series import KM_S, averaged
from ssof_core.analysis.lines.find import CONTINUUM_REACH, find_lines
from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.errors import InputError
from ssof_core.data.series import FEWEST_PIXELS
from ssof_core.plugin.outputs import Indicator, Measured
from ssof_core.read.source import Source
from ssof_core.results.orders import FittedOrder
from ssof_core.results.record import Column
from ssof_core.results.run import Run

# Between these differences in kelvins, the lines differ by more than the templates' noise and still about linearly.
NEAREST, FARTHEST = 100.0, 1000.0
ALIKE = 0.5  # Two spectra share most of their lines if the square of their correlation is above this.
CHROMOSPHERE = 100 * KM_S  # The lines of the indices follow the chromosphere this far from their cores.


class Temperature(Indicator):
    """`dtemp`: how many kelvins hotter the star's lines look than in its template. It needs a reference star."""

    name: ClassVar[str] = "temperature"
    reference: Path | None = None
    """The merged template of a similar star, as `ssof export` writes it. Without one there is no `dtemp`."""
    hotter_by: Annotated[float, Field(ge=-FARTHEST, le=FARTHEST)] | None = Field(default=None, examples=[400.0])
    """The reference star's effective temperature less this star's, in kelvins."""

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if self.reference is not None and self.hotter_by is None:
            raise InputError(f"[options.{self.name}] needs both reference and hotter_by")
        if self.hotter_by is not None and abs(self.hotter_by) < NEAREST:
            raise InputError(f"[options.{self.name}] hotter_by must be {NEAREST:.0f} K or more, of either sign")
        _ = self._spectrum  # A file that cannot be used is refused before the fit.
        return self

    @cached_property
    def _spectrum(self) -> np.ndarray | None:
        return None if self.reference is None else _read_reference(self.reference)

    def measure(self, order: FittedOrder) -> Mapping[str, np.ndarray]:
        if self._spectrum is None or self.hotter_by is None:
            return {}
        star = star_residuals(order)
        shapes = _shapes(star, find_lines(order).continuum, self._spectrum, self.hotter_by)
        return {} if shapes is None else star.amplitude(shapes)

    def combine(self, run: Run, measured: Measured) -> Mapping[str, Column]:
        if self.reference is None or run.has_two_stars:
            return {}
        if not (found := averaged(run, measured, "dtemp")):
            raise InputError(
                f"no order was measured with the lines of {self.reference.name}; it must cover the same wavelengths, "
                "be of a similar star, and be given before the fit"
            )
        return found


def _read_reference(path: Path) -> np.ndarray:
    """Read the ln(Ångström) and the flux of a merged template's first table, (2, sample)."""
    with Source(path.expanduser()) as source:
        tables = [hdu.data for hdu in source.hdus if isinstance(hdu, fits.BinTableHDU)]
        try:
            spectrum = np.array([tables[0][name].ravel() for name in ("WAVE", "FLUX")], float)
        except (IndexError, KeyError, ValueError):
            raise source.error("it is no merged template, which is a FITS table with WAVE and FLUX") from None
        wavelength, flux = spectrum[:, np.isfinite(spectrum).all(axis=0) & (spectrum > 0).all(axis=0)]
        wavelength, rows = np.unique(wavelength, return_index=True)
        if len(rows) < FEWEST_PIXELS:
            raise source.error("it holds no spectrum")
    return np.array([np.log(wavelength), flux[rows]])


def _shapes(
    residuals: StarResiduals, continuum: np.ndarray, reference: np.ndarray, hotter_by: float
) -> np.ndarray | None:
    """Give the change of the flux for one kelvin, and then the changes that are fitted beside it and thrown away.

    Those are a Doppler shift, a broadening, a strengthening of all lines alike, and changes of the continuum and the
    zero level. So neither a planet nor the focus nor stray light is taken for a temperature, and the two stars may
    differ a little in rotation and metallicity. The result is None if the reference lacks this order's lines.
    """
    grid, star, step = residuals.log_wavelength, residuals.template(residuals.log_wavelength), residuals.step
    reach, smooth = int(2 * FASTEST * KM_S / step), int(CONTINUUM_REACH / SPEED_OF_LIGHT / step)
    wide = grid[0] + step * np.arange(-reach, len(grid) + reach)
    samples, flux = reference[:, slice(*np.searchsorted(reference[0], wide[[0, -1]]))]
    if len(samples) < FEWEST_PIXELS:
        return None
    spacing, spline = np.diff(samples), CubicSpline(samples, flux)

    def at(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the reference, which is 0 in its gaps, and mark where it is known."""
        known = np.r_[False, spacing < 3 * np.median(spacing), False][np.searchsorted(samples, places)]
        return np.where(known, spline(places), 0), known

    def level(values: np.ndarray, known: np.ndarray) -> np.ndarray:
        total, share = uniform_filter1d(uniform_filter1d(np.array([values * known, known], float), smooth), smooth)
        return np.maximum(total, 1e-30) / np.maximum(share, 1e-30)

    other, known = at(wide)
    ours, theirs = star / level(star, grid > 0) - 1, known * (other / level(other, known) - 1)
    match = np.fft.irfft(np.fft.rfft(theirs) * np.fft.rfft(ours, len(wide)).conj(), len(wide))[: 2 * reach + 1]
    peak = 1 + int(match[1:-1].argmax())
    blue, top, red = match[peak - 1 : peak + 2]
    overlap = np.s_[peak : peak + len(grid)]
    if top**2 <= ALIKE * (ours**2 @ known[overlap]) * (theirs[overlap] @ theirs[overlap]) or top <= max(blue, red):
        return None
    at_rest = grid + step * (peak - reach + (red - blue) / (2 * top - blue - red) / 2)
    other, known = at(at_rest)
    for windows in WINDOWS.values():
        known &= np.abs(at_rest - np.mean(windows.core)) > CHROMOSPHERE
    gradient = (other * level(star, known) / level(other, known) - star) / hotter_by
    slope, bend = (residuals.template(grid, n) * step**n for n in (1, 2))
    return known * np.array([gradient, slope, bend, star * np.log(np.maximum(star / continuum, 1e-3)), star, continuum])
