"""Finds the absorption lines of an order's stellar template, with no line list."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ssof_core.analysis.indicators.residuals import once_per_order, star_residuals
from ssof_core.analysis.significance import sigmas
from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.results.orders import FittedOrder

SHALLOWEST = 0.05  # A shallower line tells little, and may be a flaw of the flat field or a telluric line's remnant.
CONTINUUM_REACH = 300_000.0  # The local continuum is the template's upper envelope over this many m/s.


class TemplateLines(NamedTuple):
    """The lines in an order's template, as the spectrograph sees it."""

    continuum: np.ndarray
    """(node,): the template's local continuum, on the grid of `star_residuals`."""
    centre: np.ndarray
    """(line,): ln(Ångström) of each line's lowest point."""
    depth: np.ndarray
    """(line,): as a share of the continuum."""
    width: np.ndarray
    """(line,): the full width in m/s, halfway up to the lower of the line's two shoulders."""
    level: np.ndarray
    """(line,): the continuum there."""
    clearance: np.ndarray
    """(line,): the height of that shoulder over the depth, which is near 1 for a line that no other blends with."""
    information: np.ndarray
    """(line,): the inverse variance of a pixel there, summed over the epochs."""


@once_per_order
def find_lines(order: FittedOrder) -> TemplateLines:
    """Find the significant minima of the template that most epochs see."""
    star = star_residuals(order)
    flux, reach = star.template(star.log_wavelength), int(CONTINUUM_REACH / SPEED_OF_LIGHT / star.step)
    continuum = uniform_filter1d(maximum_filter1d(uniform_filter1d(flux, 3), reach), reach)
    flux /= continuum

    # Where the pixels are wider than the nodes, some nodes are empty, and a sum over the epochs must allow for that.
    counts = uniform_filter1d(np.count_nonzero(star.weight, axis=0) * star.pixel / star.step, 3)
    usable = counts > np.count_nonzero(star.weight.any(axis=1)) / 2
    information = uniform_filter1d(star.weight.sum(axis=0) * star.pixel / star.step, reach).clip(1e-30)
    least = np.maximum(SHALLOWEST, sigmas() * information**-0.5 / continuum)
    at, prominence, blue, red = _minima(flux, least, reach)
    kept = usable[blue.astype(int)] & usable[np.ceil(red).astype(int)]
    at = at[kept]
    below, here, above = flux[at - 1], flux[at], flux[at + 1]
    vertex = 0.5 * (below - above) / np.maximum(below - 2 * here + above, 1e-12)
    return TemplateLines(
        continuum=continuum,
        centre=star.log_wavelength[at] + vertex * star.step,
        depth=1 - here + vertex * (below - above) / 4,
        width=(red - blue)[kept] * star.step * SPEED_OF_LIGHT,
        level=continuum[at],
        clearance=prominence[kept] / (1 - here),
        information=information[at],
    )


def _minima(flux: np.ndarray, least: np.ndarray, reach: int) -> tuple[np.ndarray, ...]:
    """Find the minima below 1 whose two shoulders both rise by `least`, (node,), within `reach` nodes.

    A shoulder is the highest point before the flux falls below the minimum again. The results are each minimum's node,
    the height of its lower shoulder, and the places to the blue and the red at which the flux has risen by half of
    that. `scipy.signal.find_peaks` gives the same, but importing it takes longer than measuring all the lines.
    """
    at = 1 + np.flatnonzero((flux[1:-1] < flux[:-2]) & (flux[1:-1] <= flux[2:]) & (flux[1:-1] < 1))
    at = at[maximum_filter1d(flux, 2 * reach + 1)[at] - flux[at] >= least[at]]
    windows = sliding_window_view(np.pad(flux.astype(np.float32), reach + 1, constant_values=-np.inf), reach + 1)
    sides = np.array([windows[at + 1, ::-1], windows[at + reach + 1]])  # (side, minimum, distance from it)
    sides -= sides[..., :1].copy()
    sides[..., -1] = -1
    prominence = sides.max(axis=2, where=np.arange(reach + 1) < (sides < 0).argmax(axis=2)[..., None], initial=0).min(0)
    kept = prominence >= least[at]
    at, sides, half = at[kept], sides[:, kept], prominence[kept] / 2
    beyond = (sides >= half[:, None]).argmax(axis=2)
    inner, outer = (np.take_along_axis(sides, each[..., None], 2)[..., 0] for each in (beyond - 1, beyond))
    blue, red = beyond - (outer - half) / (outer - inner)
    return at, 2 * half.astype(float), at - blue, at + red
