"""The stricter mask for the final velocities."""

from typing import ClassVar

import numpy as np
from pydantic import NonNegativeInt, PositiveInt

from ssof_core.data.series import OrderSeries
from ssof_core.plugin.parts import Step


class StellarFrame(Step):
    """Set `velocity_mask` wherever the star's spectrum falls, at any epoch, off the order or into a lasting gap.

    A line that entered the velocity in one season and not in another would give a yearly signal.
    """

    name: ClassVar[str] = "stellar-frame"
    min_gap: PositiveInt = 12
    """Adjacent pixels, masked in most epochs, that make a gap. 1 is the strict, published form."""
    ends: NonNegativeInt = 0
    """Pixels at each end of the order that count as off it, where the wavelength solution is too loosely held."""

    def apply(self, series: OrderSeries) -> OrderSeries:
        good = series.good
        live = good.any(axis=1)
        if not live.any():
            return series
        stellar = series.wavelength * (1 + series.z_bary[:, None])
        pixel = np.arange(good.shape[1])
        first, after = self._gaps((2 * good.sum(axis=0) < live.sum()) | (np.minimum(pixel, pixel[::-1]) < self.ends))
        starts, ends = (_pixel_edges(stellar[live], index).ravel() for index in (first, after))

        order = np.argsort(starts)
        reach = np.maximum.accumulate(ends[order])
        hidden = stellar < reach[np.searchsorted(starts[order], stellar) - 1]
        return series.replace(velocity_mask=hidden if series.velocity_mask is None else hidden | series.velocity_mask)

    def _gaps(self, lost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first pixel of each gap and the one after its last. The two ends are gaps, from −1 and to size + 1."""
        changes = np.flatnonzero(np.diff(np.r_[False, True, lost, True, False])) - 1
        first, after = changes[::2], changes[1::2]
        counts = (after - first >= self.min_gap) | (first < 0) | (after > len(lost))
        return first[counts], after[counts]


def _pixel_edges(wavelength: np.ndarray, index: np.ndarray) -> np.ndarray:
    """At each epoch, the blue edge of these pixels; infinite beyond the order's two outer edges."""
    size = wavelength.shape[1]
    inner = np.clip(index, 1, size - 1)
    blue, red = wavelength[:, inner - 1], wavelength[:, inner]
    edges = blue + (red - blue) * (index - inner + 0.5)
    return np.where(index < 0, -np.inf, np.where(index > size, np.inf, edges))
