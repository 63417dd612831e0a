"""One order of a simulated spectrograph, and the way from a spectrum on a fine grid to its pixels."""

from typing import Annotated

import numpy as np
from numpy.polynomial.legendre import leggauss
from pydantic import Field, FiniteFloat, NonNegativeInt
from scipy.interpolate import KroghInterpolator
from scipy.sparse import csr_array

from ssof_core.config.model import Positive
from ssof_core.data.base import SPEED_OF_LIGHT, Frozen
from ssof_core.data.errors import InputError
from ssof_core.data.spectra import ANGSTROM_RANGE
from ssof_core.lsf.shapes import ErfTopHat
from ssof_core.plugin.parts import LineSpread

STEP_VELOCITY = 200.0  # This step of the fine grid, in m/s, resolves the flanks of a saturated telluric line.
STEP = STEP_VELOCITY / SPEED_OF_LIGHT
STENCIL = np.arange(-2, 4)
# This gives the weights on the stencil's nodes, along a new last axis, that interpolate between nodes 0 and 1.
lagrange_weights = KroghInterpolator(STENCIL, np.eye(len(STENCIL)))
LONGEST_REACH = 400  # An LSF is cut off this many nodes from its centre.
QUADRATURE_POINTS = 5  # A pixel's light is summed at this many points.

NonNegative = Annotated[FiniteFloat, Field(ge=0)]


class EchelleOrder(Frozen):
    """The pixels, optics and noise of one order. The defaults are those of a short stretch of NEID."""

    order: NonNegativeInt = 100
    slice: NonNegativeInt = 0
    instrument: str = "simulated"
    centre: Annotated[float, Field(gt=ANGSTROM_RANGE[0], lt=ANGSTROM_RANGE[1])] = 6130.0
    """The wavelength at the middle of the order, in vacuum Ångström."""
    pixels: Annotated[int, Field(ge=8)] = 1024
    pixel_width: Positive = 620.0
    """A pixel's width at the middle, in m/s. With `centre` and `pixels` it sets the wavelength range."""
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
    read_noise: Positive = 4.0
    """The read noise, in electrons per pixel."""
    dead_columns: tuple[NonNegativeInt, ...] = ()
    """Pixels that are NaN at every epoch."""

    @property
    def position(self) -> np.ndarray:
        """Each pixel's place along the order, from −1 at the first to 1 at the last."""
        return np.linspace(-1, 1, self.pixels)

    @property
    def edges(self) -> np.ndarray:
        """The pixels' edges in ln(Ångström), without drift."""
        index = np.arange(self.pixels + 1) - self.pixels / 2
        velocity = self.pixel_width * index * (1 - self.pixel_narrowing * index / self.pixels)
        return np.log(self.centre) + velocity / SPEED_OF_LIGHT

    @property
    def blaze(self) -> np.ndarray:
        """Each pixel's share of a flat spectrum, 1 at the middle."""
        width = np.diff(self.edges) * SPEED_OF_LIGHT / self.pixel_width
        return width * np.cos(np.arccos(np.sqrt(self.blaze_at_ends)) * self.position) ** 2


def padded(grid: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Make a grid that covers `grid` plus any of the shifts, with room to interpolate."""
    first = int((grid[0] + shifts.min()) / STEP) - len(STENCIL)
    last = int((grid[-1] + shifts.max()) / STEP) + len(STENCIL)
    return STEP * np.arange(first, last + 1)


def resample(spectra: np.ndarray, own_grid: np.ndarray, grid: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Interpolate each spectrum, given on `own_grid`, at `grid` plus its shift."""
    whole, fraction = np.divmod((grid[0] - own_grid[0] + shifts) / STEP, 1)
    firsts = whole.astype(int) + STENCIL[0]
    length = len(grid) + len(STENCIL) - 1
    return np.array(
        [
            np.correlate(spectrum[first : first + length], weights)
            for spectrum, first, weights in zip(spectra, firsts, lagrange_weights(fraction), strict=True)
        ]
    )


class Optics:
    """Blurs spectra given on `grid`, which moves with the detector, and averages them over each pixel.

    `displacement` is the m/s by which each pixel lies to the red of its place in the order, (epoch or 1, pixel).
    """

    def __init__(self, order: EchelleOrder, bjd: np.ndarray, displacement: np.ndarray) -> None:
        self._order = order
        self._bjd = bjd if order.lsf.varies_with_time or len(displacement) > 1 else bjd[:1]
        self._reach = self._find_reach()
        self._pixels = [_pixel_weights(order.edges / STEP, row / STEP_VELOCITY) for row in displacement]
        self._start = min(first.min() for first, _ in self._pixels)
        last = max(first.max() + weights.shape[1] for first, weights in self._pixels)
        self.grid = STEP * np.arange(self._start - self._reach, last + self._reach)

    def record(self, *spectra: np.ndarray) -> np.ndarray:
        """Record spectra shaped (epoch, node) as one array shaped (spectrum, epoch, pixel)."""
        if len(self._bjd) == 1:
            matrix = self._matrix(0)
            return np.array([(matrix @ spectrum.T).T for spectrum in spectra])
        by_epoch = [self._matrix(n) @ np.column_stack(rows) for n, rows in enumerate(zip(*spectra, strict=True))]
        return np.ascontiguousarray(np.transpose(by_epoch, (2, 0, 1)))

    def _profile(self, reach: int, position: np.ndarray, bjd: float) -> np.ndarray:
        # Light from the bluest node lands farthest to the red of its line, so the offsets fall.
        offset = STEP_VELOCITY * np.arange(-reach, reach + 1)
        profile = self._order.lsf.profile(offset, self._order.order, position, bjd)[:, ::-1]
        return profile / profile.sum(axis=1, keepdims=True)

    def _find_reach(self) -> int:
        profiles = [self._profile(LONGEST_REACH, np.linspace(-1, 1, 5), bjd) for bjd in self._bjd]
        envelope = np.abs(profiles).max(axis=(0, 1))
        if not envelope.max() < 0.4:
            raise InputError(f"the LSF is too narrow for the simulator's grid of {STEP_VELOCITY:g} m/s")
        return int(np.abs(np.flatnonzero(envelope > 1e-10) - LONGEST_REACH).max())

    def _matrix(self, epoch: int) -> csr_array:
        profile = self._profile(self._reach, self._order.position, self._bjd[epoch])
        first, weights = self._pixels[epoch % len(self._pixels)]
        pixels, taps = weights.shape
        band = np.zeros((pixels, taps + 2 * self._reach))
        for tap in range(taps):
            band[:, tap : tap + profile.shape[1]] += weights[:, tap, None] * profile
        columns = (first - self._start)[:, None] + np.arange(band.shape[1])
        rows = band.shape[1] * np.arange(pixels + 1)
        return csr_array((band.ravel(), columns.ravel(), rows), shape=(pixels, len(self.grid)))


def _pixel_weights(edges: np.ndarray, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find each pixel's first node, and the weights that average a smooth spectrum over it. Lengths are in nodes."""
    points, weights = leggauss(QUADRATURE_POINTS)
    whole, fraction = np.divmod((edges[:-1] + shifts)[:, None] + np.diff(edges)[:, None] * (points + 1) / 2, 1)
    nodes = whole.astype(int)[..., None] + STENCIL
    first = nodes[:, 0, 0]
    taps = nodes - first[:, None, None]
    band = np.zeros((len(first), taps.max() + 1))
    np.add.at(band, (np.arange(len(first))[:, None, None], taps), lagrange_weights(fraction) * weights[:, None] / 2)
    return first, band
