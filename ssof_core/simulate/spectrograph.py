"""One order of a simulated spectrograph."""

from typing import Annotated

import numpy as np
from pydantic import Field, FiniteFloat, NonNegativeInt

from ssof_core.config.model import Positive
from ssof_core.data.base import SPEED_OF_LIGHT, Frozen
from ssof_core.data.spectra import ANGSTROM_RANGE
from ssof_core.lsf.shapes import ErfTopHat
from ssof_core.plugin.parts import LineSpread

NonNegative = Annotated[FiniteFloat, Field(ge=0)]


class EchelleOrder(Frozen):
    """The pixels, optics and noise of one order. The defaults are those of a short stretch of NEID."""

    order: NonNegativeInt = 100
    slice: NonNegativeInt = 0
    instrument: str = "simulated"
    centre: Annotated[float, Field(gt=ANGSTROM_RANGE[0], lt=ANGSTROM_RANGE[1])] = 6130.0
    """Vacuum Ångström at the middle of the order."""
    pixels: Annotated[int, Field(ge=8)] = 1024
    pixel_width: Positive = 620.0
    """m/s at the middle. With `centre` and `pixels` it sets the wavelength range."""
    pixel_narrowing: Annotated[float, Field(gt=-1, lt=1)] = 0.15
    """Pixels are wider by this fraction at the blue end, and narrower by it at the red."""
    lsf: LineSpread = ErfTopHat(sigma=(550.0,), half_width=(1290.0,))
    snr: Positive = 200.0
    """Photon S/N per pixel in the continuum at the top of the blaze, at a typical epoch."""
    blaze_at_ends: Annotated[float, Field(gt=0, le=1)] = 0.4
    """The blaze at the ends of the order, as a fraction of its top."""
    throughput_scatter: NonNegative = 0.25
    """Scatter of the log throughput between epochs."""
    colour_scatter: NonNegative = 0.01
    """Scatter between epochs of the log throughput at the ends of the order, relative to its middle."""
    drift: NonNegative = 30.0
    """Scatter in m/s of the pixels' wavelengths between epochs. The wavelength solution follows it."""
    zero_point: FiniteFloat = 0.0
    """Error in m/s of the wavelength solution. It moves stellar and telluric lines alike."""
    read_noise: Positive = 4.0
    """Electrons per pixel."""
    cosmic_rate: Annotated[float, Field(ge=0, le=1)] = 0.0
    """The chance that a pixel is hit in an exposure. Hits are not flagged."""
    dead_columns: tuple[NonNegativeInt, ...] = ()
    """Pixels that are NaN at every epoch."""

    @property
    def position(self) -> np.ndarray:
        """−1 at the first pixel to 1 at the last."""
        return np.linspace(-1, 1, self.pixels)

    @property
    def edges(self) -> np.ndarray:
        """ln(Ångström) of the pixels' edges, without drift."""
        index = np.arange(self.pixels + 1) - self.pixels / 2
        velocity = self.pixel_width * index * (1 - self.pixel_narrowing * index / self.pixels)
        return np.log(self.centre) + velocity / SPEED_OF_LIGHT

    @property
    def blaze(self) -> np.ndarray:
        """Each pixel's share of a flat spectrum, 1 at the middle."""
        width = np.diff(self.edges) * SPEED_OF_LIGHT / self.pixel_width
        return width * np.cos(np.arccos(np.sqrt(self.blaze_at_ends)) * self.position) ** 2
