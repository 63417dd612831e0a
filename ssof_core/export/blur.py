"""A stored component as the spectrograph shows it."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.results.orders import Component, OrderFit


def blurring(fit: OrderFit, component: Component) -> Callable[[np.ndarray], np.ndarray]:
    """A function that applies the order's stored LSF to fluxes at the component's nodes. NaN if none is stored."""
    if fit.lsf_offset is None or fit.lsf_profile is None:
        return lambda flux: np.full(len(flux), np.nan)
    offset = fit.lsf_offset / (component.log_step * SPEED_OF_LIGHT)
    half = int(np.ceil(np.abs(offset).max()))
    # Light from a node to the red has to fall as far to the blue. Sinc weights resample without widening.
    at_knots = fit.lsf_profile @ np.sinc(offset[:, None] + np.arange(-half, half + 1))
    at_knots /= at_knots.sum(axis=1, keepdims=True)
    knot = np.interp(component.wavelength, fit.wavelength, np.linspace(0, len(at_knots) - 1, len(fit.wavelength)))
    taps = np.column_stack([np.interp(knot, np.arange(len(at_knots)), tap) for tap in at_knots.T])
    return lambda flux: np.einsum("nt,nt->n", taps, sliding_window_view(np.pad(flux, half, "edge"), 2 * half + 1))
