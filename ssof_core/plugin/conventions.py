"""What physics demands of any echelle spectrum, and so shows a reader's mistakes."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.errors import OrderError
from ssof_core.data.exposure import Exposure
from ssof_core.plugin.parts import LineSpread

FASTEST_OBSERVER = 31_000.0  # m/s
ORDER_TOLERANCE = 0.03  # of the order number; a real grating's mλ drifts a little from order to order
DIFFERENCE = np.array([1.0, -6, 15, -20, 15, -6, 1])  # leaves the noise, and little of any resolved line
LOWER_QUARTILE = 0.3186  # of |x| for a unit normal x; the lower quartile is set by the stretches between lines
NOISE_RATIOS = (0.3, 4.0)
LSF_PIXELS = (1.0, 15.0)


def exposure_faults(exposure: Exposure) -> Iterator[str]:
    if (speed := np.abs(exposure.z_bary).max() * SPEED_OF_LIGHT) > FASTEST_OBSERVER:
        yield f"z_bary is {speed:.0f} m/s, which is faster than the Earth"
    elif 0 < speed < FASTEST_OBSERVER / 1e6:
        yield f"z_bary is only {speed:.2g} m/s; it is the velocity over c, in the same unit"
    if np.array_equal(exposure.wavelength, exposure.wavelength.astype(np.float32)):
        yield "the wavelengths have single precision, which rounds them by some 10 m/s"
    yield from _order_faults(exposure)
    yield from _variance_faults(exposure)


def _order_faults(exposure: Exposure) -> Iterator[str]:
    """The grating equation: mλ is the same at the middle of every order."""
    orders, rows = np.unique(exposure.orders, return_index=True)
    if len(orders) < 2:
        return
    middle = exposure.wavelength[rows, exposure.flux.shape[1] // 2]
    if np.any(np.diff(middle) >= 0):
        yield "orders must be physical echelle orders, which fall as the wavelength rises"
        return
    excess = np.median(np.diff(orders) * middle[1:] / -np.diff(middle) - orders[:-1])
    if abs(excess) > ORDER_TOLERANCE * np.median(orders):
        yield f"the wavelengths imply physical orders that differ by {excess:+.0f} from those given"


def _variance_faults(exposure: Exposure) -> Iterator[str]:
    good = exposure.good
    if good.shape[1] < len(DIFFERENCE) or not (whole := _windows(good).all(axis=-1)).any():
        yield "hardly any pixel has a finite flux and a positive variance"
        return
    scatter = _windows(np.where(good, exposure.flux, 0)) @ DIFFERENCE
    expected = _windows(np.where(good, exposure.variance, 1)) @ DIFFERENCE**2
    ratio = np.quantile(np.abs(scatter / np.sqrt(expected))[whole], 0.25) / LOWER_QUARTILE
    if not NOISE_RATIOS[0] < ratio < NOISE_RATIOS[1]:
        yield f"the flux scatters {ratio:.2g} times as much as its variance says; it must be σ², in the flux's unit"


def _windows(array: np.ndarray) -> np.ndarray:
    return sliding_window_view(array, len(DIFFERENCE), axis=1)


def lsf_faults(lsf: LineSpread, exposure: Exposure) -> Iterator[str]:
    pixels, position = np.linspace(-24, 24, 769), np.linspace(-1, 1, 3)
    for row in sorted({0, len(exposure.orders) // 2, len(exposure.orders) - 1}):
        pixel = SPEED_OF_LIGHT * np.median(np.diff(np.log(exposure.wavelength[row])))
        try:
            profile = lsf.profile(pixels * pixel, int(exposure.orders[row]), position, exposure.info.bjd)
        except OrderError as error:
            yield str(error)
            return
        width = profile.sum(axis=1) / profile.max(axis=1) * (pixels[1] - pixels[0])
        if not np.all((width > LSF_PIXELS[0]) & (width < LSF_PIXELS[1])):
            yield f"the LSF is {np.median(width):.2g} pixels wide, where 2 to 6 is usual; its offsets are in m/s"
            return
        if np.any(np.abs(profile @ pixels / profile.sum(axis=1)) > width / 4):
            yield "the LSF is not centred on an offset of 0"
