"""Placing a series' pixels on their slots, a few epochs at a time, with the operators that model them."""

from dataclasses import replace

import jax
import numpy as np

from ssof_core.model.grid import Grid
from ssof_core.model.member import Member
from ssof_core.model.operators.kernels import along_order
from ssof_core.model.operators.pixel_product import PixelProduct, Sampler
from ssof_core.model.operators.projection import HighResolution, Projection
from ssof_core.model.operators.stencils import blur, transposed_taps
from ssof_core.model.problem import Block, Dataset, Problem

BLOCK_EPOCHS = 32


def slots(log_wavelength: np.ndarray, grid: Grid) -> np.ndarray:
    """Each pixel's node. It is −1 off the grid, and for the second of two that a glitch puts on one node."""
    slot = np.floor(grid.position(log_wavelength)).astype(np.int32)
    alone = np.diff(slot, axis=1, prepend=slot[:, :1] - 1) > 0
    return np.where(alone & (slot >= 0) & (slot < grid.size), slot, -1)


def by_slot(values: np.ndarray, slot: np.ndarray, size: int, dtype: str) -> np.ndarray:
    """Values by (epoch, pixel) placed at their slots, with zeros elsewhere."""
    placed = np.zeros((len(slot), size + 1), dtype)  # slot −1 falls into the spare last column
    np.put_along_axis(placed, slot, values, axis=1)
    return placed[:, :-1]


def packed(problem: Problem, epochs: np.ndarray) -> Problem:
    """Like `problem.only(epochs)`, but with the other epochs in no block, so that a long fit spends nothing on them."""
    problem, velocity, blocks = problem.only(epochs), np.zeros(problem.epoch_count), []
    for block in problem.blocks:
        velocity[block.epochs] = block.start_velocity
    for dataset in problem.datasets:
        grid, kept = problem.spaces[dataset.telluric].grid, np.flatnonzero(dataset.has_data)
        blocks += make_blocks(dataset, grid, velocity[dataset.epochs], kept)
    return replace(problem, blocks=blocks)


def make_blocks(dataset: Dataset, grid: Grid, velocity: np.ndarray, kept: np.ndarray) -> list[Block]:
    """Of the epochs that `kept` lists, counted within the data set."""
    member, series, model, scene = dataset.member, dataset.series, dataset.config.model, dataset.scene
    total = len(kept)
    size = -(-total // -(-total // BLOCK_EPOCHS))
    blocks = []
    for first in range(0, total, size):
        rows, count = kept[np.minimum(np.arange(first, first + size), total - 1)], min(size, total - first)
        slot = dataset.slot[rows]
        slot[count:] = -1
        variance = np.where(slot >= 0, series.variance[rows], np.inf)
        strict = np.zeros(slot.shape, bool) if series.velocity_mask is None else series.velocity_mask[rows]
        block = Block(
            dataset=dataset,
            epochs=dataset.epochs.start + rows,
            count=count,
            log_bary=np.log1p(series.z_bary[rows]),
            start_velocity=velocity[rows],
            flux=jax.device_put(by_slot(np.where(slot >= 0, series.flux[rows], 0), slot, grid.size, model.precision)),
            weight=jax.device_put(by_slot(1 / variance, slot, grid.size, model.precision)),
            in_velocities=by_slot(~strict, slot, grid.size, "bool"),
            projection=projection(member, grid, rows),
            scene=replace(
                scene,
                wavelength=jax.device_put(scene.wavelength),
                position=jax.device_put(scene.position),
                barycentric=jax.device_put(scene.barycentric[rows]),
                airmass=jax.device_put(scene.airmass[rows]),
            ),
        )
        blocks.append(block)
    return blocks


def projection(member: Member, grid: Grid, rows: np.ndarray) -> Projection:
    return (_pixel_product if member.config.model.product == "pixel" else _high_resolution)(member, grid, rows)


def _placed(member: Member, grid: Grid, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slots of all pixels, masked or not, and by slot how far past it the pixel's centre lies."""
    slot = slots(member.log_wavelength[rows], grid)
    fraction = grid.position(member.log_wavelength[rows]) - slot
    return slot, by_slot(fraction, slot, grid.size, member.config.model.precision)


def _taps(at_knots: np.ndarray, rows: np.ndarray, position: np.ndarray, dtype: str) -> np.ndarray:
    return along_order((at_knots[rows] if len(at_knots) > 1 else at_knots).astype(dtype), position)


def _high_resolution(member: Member, grid: Grid, rows: np.ndarray) -> HighResolution:
    model = member.config.model
    profiles = member.pixel_profiles if model.sampling == "top-hat" else member.profiles
    position = np.interp(grid.log_wavelength, member.typical_log_wavelength, member.position)
    taps = _taps(profiles.spline_taps(grid.velocity_step), rows, position, model.precision)
    taps, transposed, fraction = jax.device_put((taps, transposed_taps(taps), _placed(member, grid, rows)[1]))
    return HighResolution(taps, transposed, fraction, float(grid.velocity_step))


def _pixel_product(member: Member, grid: Grid, rows: np.ndarray) -> PixelProduct:
    model = member.config.model
    width = np.interp(grid.log_wavelength, member.typical_log_wavelength, member.pixel_width) / grid.velocity_step
    integrating = Sampler(True, int(np.ceil(width.max() / 2))) if model.sampling == "top-hat" else Sampler(False, 0)
    # As in the paper, a star whose position is fitted is interpolated, never integrated.
    star_sampler = integrating if model.doppler == "component" else Sampler(False, 0)

    at_knots = member.profiles.pixel_taps(member.knot_pixel_width)
    spare = at_knots.shape[-1]
    taps = _taps(at_knots, rows, np.pad(member.position, spare, mode="edge"), model.precision)
    slot, fraction = _placed(member, grid, rows)
    edge = 2 * len(integrating.taps)  # the samplers and their adjoints give nothing this near the grid's ends
    slot = np.pad(
        np.where((slot >= edge) & (slot < grid.size - edge), slot, -1), [(0, 0), (spare, spare)], constant_values=-1
    )
    pixel = by_slot(np.broadcast_to(np.arange(slot.shape[1]), slot.shape), slot, grid.size, "int32")
    light = np.asarray(blur(taps, (slot >= 0).astype(model.precision)))
    gain = by_slot(1 / np.maximum(light, 0.01), slot, grid.size, model.precision)
    arrays = (fraction, width.astype(model.precision), slot % grid.size, pixel, taps, transposed_taps(taps), gain)
    return PixelProduct(star_sampler, integrating, *jax.device_put(arrays))
