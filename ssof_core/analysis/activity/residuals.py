"""Measures how the star's lines change in one order, as the amplitudes of a few shapes and as binned residuals.

Whatever a velocity, a telluric score or the continuum could explain is projected out first, so a true Doppler
shift leaves no trace in either.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.legendre import legvander
from scipy.ndimage import gaussian_filter1d

from ssof_core.analysis.indicators.residuals import StarResiduals, group_sums, star_residuals, to_template_frame
from ssof_core.analysis.indicators.series import KM_S
from ssof_core.data.base import rounded
from ssof_core.data.evidence import inverse
from ssof_core.results.orders import Component, FittedOrder

SHAPES = ("depth", "saturation", "width", "skew", "depth-dependent shift", "core shift")


def measure_residuals(order: FittedOrder) -> dict[str, np.ndarray]:
    """Give each epoch's normal equations for `SHAPES`, and the residuals from which `patterns.py` learns.

    If the patterns are known already, their amplitudes take the residuals' place.
    """
    star, stellar, patterns = star_residuals(order), order.model.stellar, order.learnt.get("patterns")
    grid, count = star.log_wavelength, len(SHAPES)
    width = max(5 * stellar.log_step, 2 * np.median(star.pixel))  # The LSF takes four nodes or more.
    template = star.template(grid).astype(np.float32)
    # The design's rows are the shapes, then all that is projected out, and last the residuals themselves.
    continuum = legvander(np.linspace(-1, 1, len(grid)), max(order.model.continuum.shape[1], 1) - 1).T
    steady = np.vstack([_shapes(stellar, width, grid), continuum], dtype=np.float32) * template
    moving = np.stack([*(each * template for each in _telluric_shapes(order, width, star)), star.departure], axis=1)
    weighted = moving * star.weight[:, None]
    across = weighted @ steady.T
    products = np.block([[star.normal(steady), across.mT], [across, weighted @ moving.mT]])
    solved = inverse(products[:, count:-1, count:-1], 1e-6) @ products[:, count:-1]
    left = products[:, :count] - products[:, :count, count:-1] @ solved
    normal, pull = rounded(left[..., :count], 28), rounded(left[..., -1], 24)

    of_steady, of_moving = np.split(solved[..., -1].astype(np.float32), [len(steady) - count], axis=1)
    residual = weighted[:, -1] - star.weight * (of_steady @ steady[count:])
    residual -= np.einsum("nk,nkb->nb", of_moving, weighted[:, :-1])
    first, step = order.learnt.get("grid", (stellar.log_start + width / 2, width))
    bins = int(len(stellar.template) * stellar.log_step / step) + 2 if patterns is None else patterns.shape[1]
    cell = np.clip(np.rint((grid - first) / step).astype(np.intp), 0, bins - 1)
    [binned] = group_sums(residual, template[None], cell, bins)
    [information] = group_sums(star.weight, template[None] ** 2, cell, bins)
    slope = np.bincount(cell, star.weight.sum(axis=0) * steady[count] * template, bins)
    found = {"normal": normal, "pull": pull, "grid": np.array([first, step])}
    if patterns is not None:
        return found | {"projection": binned @ patterns.T, "information": information @ patterns.T**2}
    return found if order.learnt else found | _whitened(binned, information) | {"_slope": slope}


def _blurred(values: np.ndarray, component: Component, width: float) -> np.ndarray:
    return gaussian_filter1d(values, 0.36 * width / component.log_step, axis=-1)


def _shapes(star: Component, width: float, grid: np.ndarray) -> list[np.ndarray]:
    """Give the changes of the log flux at a `grid` of ln λ, for each of `SHAPES` and then for a Doppler shift."""
    flux = _blurred(star.template, star, width)
    first = np.gradient(flux, step := star.log_step / KM_S)
    second = np.gradient(first, step)
    continuum, nodes = np.percentile(flux, 95), np.log(star.wavelength)
    flux, first, second, third = (
        np.interp(grid, nodes, each) for each in (flux, first, second, np.gradient(second, step))
    )
    log_flux = np.log(np.maximum(flux / continuum, 1e-3))
    depth, slope = 1 - np.exp(np.minimum(log_flux, 0)), first / flux
    return [log_flux, log_flux * depth, second / flux, third / flux, slope * depth, slope * depth**2, slope]


def _telluric_shapes(order: FittedOrder, width: float, star: StarResiduals) -> Iterator[np.ndarray]:
    """Yield each telluric feature's change of the log flux, where it lies in the star's frame, (epoch, node)."""
    if (air := order.model.telluric) is None:
        return
    moves = np.rint(to_template_frame(order) / star.step).astype(int)
    grid = star.log_wavelength[0] + star.step * np.arange(-moves.max(), len(star.log_wavelength) - moves.min())
    template = np.maximum(_blurred(air.template, air, width), 1e-3)
    for feature in air.features * air.template if air.form == "log-linear" else air.features:
        shape = np.interp(grid, np.log(air.wavelength), _blurred(feature, air, width) / template).astype(np.float32)
        yield sliding_window_view(shape, len(star.log_wavelength))[moves.max() - moves]


def _whitened(binned: np.ndarray, information: np.ndarray) -> dict[str, np.ndarray]:
    """Scale the binned residuals of the log flux by √(epoch_weight × _bin_weight), which makes their noise about 1."""
    total = information.sum(axis=0)
    epoch_weight = information.sum(axis=1, dtype=float) / max(total.sum(dtype=float), 1e-30)
    # Where an epoch holds more than its share, as on a dry night, its noise must not count for more.
    expected = np.maximum(np.maximum(np.outer(epoch_weight.astype(np.float32), total), information), 1e-30)
    return {
        "_residuals": np.clip(binned / np.sqrt(expected), -1e4, 1e4).astype(np.float16),
        "_bin_weight": total,
        "epoch_weight": epoch_weight,
        "noise": np.sum(information / expected, axis=1, dtype=float),
    }
