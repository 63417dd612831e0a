"""From an LSF profile to the filter taps that apply it on a grid."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import BSpline
from scipy.ndimage import convolve1d

from ssof_core.plugin.parts import LineSpread
from ssof_core.plugin.registry import registry

KNOTS = np.linspace(-1, 1, 17)  # The profile is evaluated at these positions along the order.
SAMPLES_PER_PIXEL = 16  # The profile is sampled this finely.
REACH_IN_PIXELS = 24  # It is sampled this far to either side.
IGNORED_WINGS = 1e-3  # This share of the light may fall beyond the outermost taps.


@dataclass(frozen=True)
class Profiles:
    """An LSF sampled finely at `KNOTS`."""

    offset: np.ndarray
    """The distances from the line in m/s, evenly spaced about zero."""
    share: np.ndarray
    """The profiles, (time, knot, offset), each summing to 1. There is one time unless the LSF varies."""

    @classmethod
    def sample(cls, lsf: LineSpread, order: int, bjd: np.ndarray, pixel_width: float) -> Self:
        reach = SAMPLES_PER_PIXEL * REACH_IN_PIXELS
        offset = np.arange(-reach, reach + 1) * pixel_width / SAMPLES_PER_PIXEL
        times = bjd if lsf.varies_with_time else [float(np.median(bjd))]
        profile = registry().guarded_lsf(lsf).profile
        share = np.array([profile(offset, order, KNOTS, time) for time in times], dtype=float)
        return cls(offset, share / share.sum(axis=-1, keepdims=True))

    def over_pixels(self, pixel_width: np.ndarray) -> Self:
        """Integrate the profiles over a pixel, given its width in m/s at each knot."""
        spacing = self.offset[1] - self.offset[0]
        share = np.empty_like(self.share)
        for knot, width in enumerate(pixel_width / spacing):
            distance = np.abs(np.arange(-np.ceil(width), np.ceil(width) + 1))
            box = np.clip(width / 2 + 0.5 - distance, 0, 1)
            share[:, knot] = convolve1d(self.share[:, knot], box / box.sum(), mode="constant")
        return type(self)(self.offset, share)

    @property
    def width(self) -> float:
        """The area over the peak in m/s at the middle of the order, which is close to the FWHM."""
        return float((self.offset[1] - self.offset[0]) / self.share[:, len(KNOTS) // 2].mean(axis=0).max())

    @property
    def variance(self) -> float:
        """The second moment about the centroid in (m/s)², at the middle of the order and without the far wings."""
        offset, share = self.offset[self.core], self.share[:, len(KNOTS) // 2, self.core].mean(axis=0)
        return float(np.average((offset - np.average(offset, weights=share)) ** 2, weights=share))

    @property
    def reach(self) -> float:
        """The distance in m/s within which nearly all the light falls."""
        middle = len(self.offset) // 2
        folded = np.abs(self.share[..., middle:]) + np.abs(self.share[..., middle::-1])
        beyond = np.cumsum(folded[..., ::-1], axis=-1)[..., ::-1].max(axis=(0, 1))
        return float(self.offset[middle:][beyond > IGNORED_WINGS][-1])

    @property
    def core(self) -> np.ndarray:
        """True at the offsets that are worth storing."""
        return np.abs(self.offset) <= 1.5 * self.reach + 2 * (self.offset[1] - self.offset[0])

    def spline_taps(self, step: float) -> np.ndarray:
        """Taps (time, knot, tap) whose output, read as B-spline coefficients, is the blurred spectrum."""
        half = max(2, round(self.reach / step))
        spline = BSpline.basis_element(np.arange(-2, 3), extrapolate=False)
        # Tap t takes light from the node t − half steps to the red, whose image must fall as far to the blue.
        basis = np.nan_to_num(spline(self.offset[:, None] / step + np.arange(-half, half + 1)))
        taps = self.share @ np.linalg.pinv(basis).T
        return taps / taps.sum(axis=-1, keepdims=True)

    def pixel_taps(self, pixel_width: np.ndarray) -> np.ndarray:
        """Taps (time, knot, tap) along the pixels, given their width in m/s at each knot."""
        half = max(1, round(self.reach / pixel_width.min()))
        taps = np.empty((*self.share.shape[:2], 2 * half + 1))
        for time, knot in np.ndindex(self.share.shape[:2]):
            offsets = np.arange(half, -half - 1, -1) * pixel_width[knot]
            taps[time, knot] = np.interp(offsets, self.offset, self.share[time, knot], left=0, right=0)
        return taps / taps.sum(axis=-1, keepdims=True)


def along_order(at_knots: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Interpolate taps shaped (time, knot, tap) to positions along the order, as (tap, time, position).

    Zeros are added at both ends to make 4k + 1 taps, so that orders with similar LSFs share compiled code.
    """
    shares = np.array([np.interp(position, KNOTS, row) for row in np.eye(len(KNOTS))], dtype=at_knots.dtype)
    padded = np.pad(at_knots, [(0, 0), (0, 0), (at_knots.shape[-1] // 2 % 2,) * 2])
    return padded.transpose(2, 0, 1) @ shares
