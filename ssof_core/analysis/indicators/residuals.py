"""An order's residuals on one grid in the star's frame, where any change of the lines is the same in every epoch.

The pixels are laid on that grid once. Each indicator of the lines is then a product of matrices.
"""

import weakref
from collections.abc import Callable
from functools import wraps
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import convolve1d
from scipy.sparse import csr_array

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.evidence import inverse
from ssof_core.results.orders import FittedOrder

Order = TypeVar("Order")
Result = TypeVar("Result")


class StarResiduals(NamedTuple):
    """The star's spectra less its template, with the atmosphere and the continuum divided out."""

    log_wavelength: np.ndarray
    """(node,): an even grid of ln(Ångström) in the template's frame, as fine as the order's narrowest pixels."""
    template: CubicSpline
    """The star without its features, after the LSF, as a function of ln(Ångström)."""
    pixel: np.ndarray
    """(node,): the width of a pixel there, in ln λ."""
    departure: np.ndarray
    """(epoch, node): the spectrum less the template, so with the stellar features left in, at the nearest pixel."""
    weight: np.ndarray
    """(epoch, node): the inverse variance of `departure`. Both are 0 where a node has no pixel that counts."""

    @property
    def step(self) -> float:
        """The spacing of the nodes in ln λ."""
        return float(self.log_wavelength[1] - self.log_wavelength[0])

    def normal(self, shapes: np.ndarray) -> np.ndarray:
        """Give each epoch's normal matrix, (epoch, shape, shape), for a fit of some `shapes`, (shape, node)."""
        shapes, (rows, columns) = shapes.astype(np.float32), np.triu_indices(len(shapes))
        normal = np.zeros((len(self.weight), len(shapes), len(shapes)))
        normal[:, rows, columns] = normal[:, columns, rows] = self.weight @ (shapes[rows] * shapes[columns]).T
        return normal

    def amplitude(self, shapes: np.ndarray) -> dict[str, np.ndarray]:
        """Fit some `shapes`, (shape, node), to each epoch, and give the first one's `value` and `error`, (epoch,)."""
        covariance = inverse(self.normal(shapes), 1e-6)[:, 0]
        covariance[covariance[:, 0] == 0] = np.nan
        projection = (self.weight * self.departure) @ sharpened(shapes).T
        return {"value": np.vecdot(covariance, projection), "error": np.sqrt(covariance[:, 0])}


def sharpened(shapes: np.ndarray) -> np.ndarray:
    """Prepare some shapes, (shape, node), to be projected on, by undoing the blur of a move to the nearest node."""
    return convolve1d(shapes, np.array([-1, 26, -1]) / 24, output=np.float32)


def once_per_order(function: Callable[[Order], Result]) -> Callable[[Order], Result]:
    """Let the indicators share what a function makes of an order, for as long as that very object lives."""
    results: dict[int, Result] = {}

    @wraps(function)
    def remembered(order: Order) -> Result:
        if id(order) not in results:
            results[id(order)] = function(order)
            weakref.finalize(order, results.pop, id(order))
        return results[id(order)]

    return remembered


def to_template_frame(order: FittedOrder) -> np.ndarray:
    """Give what each epoch adds to an observed ln λ to make it one of the stellar template, (epoch,)."""
    return np.log1p(order.series.z_bary) - np.log1p(np.nan_to_num(order.model.rv) / SPEED_OF_LIGHT)


@once_per_order
def star_residuals(order: FittedOrder) -> StarResiduals:
    """Lay each pixel on its nearest node, over the range of the epoch that has the most usable pixels.

    That blurs a change of the lines by a few percent at most, and keeps the pixels' noise independent.
    """
    series, shift = order.series, to_template_frame(order)
    best = np.count_nonzero(order.weight, axis=1).argmax()
    seen = np.isfinite(order.template[best])
    place = np.log(series.wavelength[best, seen]) + shift[best]
    narrow, typical = np.percentile(np.diff(place), [5, 50])
    step = max(narrow, typical / 2)  # A term may have crowded some pixels together.
    grid = np.arange(place[0], place[-1], step)
    departure, weight = np.zeros((2, len(shift), len(grid)), np.float32)
    counted = order.weight > 0 if series.velocity_mask is None else (order.weight > 0) & ~series.velocity_mask
    for n, good in enumerate(counted):  # One epoch's arrays stay in the processor's cache.
        node = (np.log(series.wavelength[n]) + (shift[n] - grid[0] + step / 2)) / step
        with np.errstate(all="ignore"):
            foreground = order.total[n] / order.stellar[n]
            flux = series.flux[n] / foreground - order.template[n]
        good &= (foreground > 0) & (node > 0) & (node < len(grid))
        node = node[good].astype(np.intp)
        departure[n][node], weight[n][node] = flux[good], (order.weight[n] * foreground**2)[good]
    template, pixel = CubicSpline(place, order.template[best, seen]), np.interp(grid, place, np.gradient(place))
    return StarResiduals(grid, template, pixel, departure, weight)


def group_sums(values: np.ndarray, factors: np.ndarray, group: np.ndarray, groups: int) -> np.ndarray:
    """Sum `values`, (epoch, node), times each of `factors`, (factor, node), over each `group` of nodes, (node,).

    The result is (factor, epoch, group).
    """
    count, columns = len(factors), group[:, None] + groups * np.arange(len(factors))
    parts = factors.T.astype(np.float32).ravel(), columns.ravel(), count * np.arange(len(group) + 1)
    return (values @ csr_array(parts, (len(group), count * groups))).reshape(-1, count, groups).swapaxes(0, 1)
