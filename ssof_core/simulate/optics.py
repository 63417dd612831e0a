"""From a spectrum on a fine grid to pixels: Doppler shifts, the LSF and integration over each pixel."""

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.sparse import csr_array

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.errors import InputError
from ssof_core.simulate.spectrograph import EchelleOrder

STEP_VELOCITY = 200.0  # m/s; resolves the flanks of a saturated telluric line
STEP = STEP_VELOCITY / SPEED_OF_LIGHT
STENCIL = np.arange(-2, 4)
LONGEST_REACH = 400  # nodes
QUADRATURE_POINTS = 5


def lagrange_weights(fraction: np.ndarray) -> np.ndarray:
    """Weights on the nodes of `STENCIL`, along a new last axis, that interpolate between nodes 0 and 1."""
    weights = np.ones((*fraction.shape, len(STENCIL)))
    for column, node in enumerate(STENCIL):
        for other in STENCIL[node != STENCIL]:
            weights[..., column] *= (fraction - other) / (node - other)
    return weights


def padded(grid: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """A grid that covers `grid` plus any of the shifts, with room to interpolate."""
    first = int((grid[0] + shifts.min()) / STEP) - len(STENCIL)
    last = int((grid[-1] + shifts.max()) / STEP) + len(STENCIL)
    return STEP * np.arange(first, last + 1)


def resample(spectra: np.ndarray, own_grid: np.ndarray, grid: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Each spectrum, given on `own_grid`, at `grid` plus its shift."""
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
    """Blurs spectra given on `grid`, which moves with the detector, and averages them over each pixel."""

    def __init__(self, order: EchelleOrder, bjd: np.ndarray) -> None:
        self._order = order
        self._bjd = bjd if order.lsf.varies_with_time else bjd[:1]
        self._reach = self._find_reach()
        self._first_node, self._pixel_weights = _pixel_weights(order.edges / STEP)
        last = self._first_node[-1] + self._pixel_weights.shape[1] + self._reach
        self.grid = STEP * np.arange(self._first_node[0] - self._reach, last)

    def record(self, *spectra: np.ndarray) -> np.ndarray:
        """Spectra shaped (epoch, node) as one array shaped (spectrum, epoch, pixel)."""
        if len(self._bjd) == 1:
            matrix = self._matrix(self._bjd[0])
            return np.array([(matrix @ spectrum.T).T for spectrum in spectra])
        by_epoch = [self._matrix(bjd) @ np.column_stack(rows) for bjd, *rows in zip(self._bjd, *spectra, strict=True)]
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

    def _matrix(self, bjd: float) -> csr_array:
        profile = self._profile(self._reach, self._order.position, bjd)
        pixels, taps = self._pixel_weights.shape
        band = np.zeros((pixels, taps + 2 * self._reach))
        for tap in range(taps):
            band[:, tap : tap + profile.shape[1]] += self._pixel_weights[:, tap, None] * profile
        columns = (self._first_node - self._first_node[0])[:, None] + np.arange(band.shape[1])
        rows = band.shape[1] * np.arange(pixels + 1)
        return csr_array((band.ravel(), columns.ravel(), rows), shape=(pixels, len(self.grid)))


def _pixel_weights(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's first node, and weights from there on that average a smooth spectrum over it. Edges are in nodes."""
    points, weights = leggauss(QUADRATURE_POINTS)
    whole, fraction = np.divmod(edges[:-1, None] + np.diff(edges)[:, None] * (points + 1) / 2, 1)
    nodes = whole.astype(int)[..., None] + STENCIL
    first = nodes[:, 0, 0]
    taps = nodes - first[:, None, None]
    band = np.zeros((len(first), taps.max() + 1))
    np.add.at(band, (np.arange(len(first))[:, None, None], taps), lagrange_weights(fraction) * weights[:, None] / 2)
    return first, band
