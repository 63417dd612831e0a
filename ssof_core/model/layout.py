"""Choosing the grids of a fit and placing the data on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
from numpy.polynomial.legendre import legvander

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.config import Config
from ssof_core.data.series import OrderSeries
from ssof_core.model.grid import Grid
from ssof_core.model.kernels import KNOTS, Profiles, along_order
from ssof_core.model.problem import Block, ComponentSpace, Dataset, Kind, Problem
from ssof_core.model.projection import HighResolution, Projection
from ssof_core.model.stencils import transposed_taps
from ssof_core.plugin.parts import LineSpread

BLOCK_EPOCHS = 32
NODES_PER_LSF_WIDTH = 4
VELOCITY_ROOM = 10_000.0  # m/s by which a velocity may leave its starting value


@dataclass(frozen=True)
class Member:
    """A series to be fitted, with the names of the star and the atmosphere that it sees."""

    series: OrderSeries
    lsf: LineSpread
    config: Config
    star: str = "stellar"
    air: str = "telluric"

    @cached_property
    def good(self) -> np.ndarray:
        return self.series.good

    @cached_property
    def log_wavelength(self) -> np.ndarray:
        return np.log(self.series.wavelength)

    @cached_property
    def span(self) -> tuple[float, float]:
        """The range of ln(Ångström) that holds good pixels."""
        first, last = np.flatnonzero(self.good.any(axis=0))[[0, -1]]
        return self.log_wavelength[:, first].min(), self.log_wavelength[:, last].max()

    @cached_property
    def typical_log_wavelength(self) -> np.ndarray:
        return self.log_wavelength.mean(axis=0)

    @cached_property
    def pixel_width(self) -> np.ndarray:
        """m/s. The narrower of the two spacings, so that a gap between detectors makes no wide pixel."""
        spacing = np.pad(np.diff(self.typical_log_wavelength), 1, mode="edge") * SPEED_OF_LIGHT
        return np.minimum(spacing[:-1], spacing[1:])

    @cached_property
    def position(self) -> np.ndarray:
        return np.linspace(-1, 1, self.series.flux.shape[1])

    @cached_property
    def profiles(self) -> Profiles:
        return Profiles.sample(self.lsf, self.series.order, self.series.bjd, float(np.median(self.pixel_width)))

    @cached_property
    def pixel_profiles(self) -> Profiles:
        return self.profiles.over_pixels(np.interp(KNOTS, self.position, self.pixel_width))

    @property
    def widest_step(self) -> float:
        """m/s: the coarsest grid that gives each pixel a slot and resolves the LSF."""
        narrowest = 0.999 * np.percentile(self.pixel_width[self.good.any(axis=0)], 0.2)
        return float(np.clip(self.pixel_profiles.width / NODES_PER_LSF_WIDTH, narrowest / 2, narrowest))


def lay_out(members: Sequence[Member], velocity: np.ndarray) -> Problem:
    """The problem of fitting these series together, given rough velocities of all their epochs."""
    log_step = min(member.widest_step for member in members) / SPEED_OF_LIGHT
    ends = np.cumsum([0, *(len(member.series.bjd) for member in members)])
    epochs = list(map(slice, ends[:-1], ends[1:]))
    spaces: dict[str, ComponentSpace] = {}

    for name in dict.fromkeys(member.air for member in members):
        sharing = [member for member in members if member.air == name]
        reach = max(member.pixel_profiles.reach for member in sharing) / SPEED_OF_LIGHT / log_step
        low, high = min(member.span[0] for member in sharing), max(member.span[1] for member in sharing)
        spaces[name] = _space("telluric", Grid.covering(low, high, log_step, 2 * int(reach) + 12), sharing)

    for name in dict.fromkeys(member.star for member in members):
        sharing, seen = [], []
        for member, rows in zip(members, epochs, strict=True):
            if member.star == name:
                shift = log_shift(np.log1p(member.series.z_bary), velocity[rows])
                sharing.append(member)
                seen.append(spaces[member.air].grid.log_wavelength[[0, -1]] + [shift.min(), shift.max()])
        room = int(VELOCITY_ROOM / SPEED_OF_LIGHT / log_step) + 4
        spaces[name] = _space("stellar", Grid.covering(np.min(seen), np.max(seen), log_step, room), sharing)

    degrees = 1 + max(member.config.model.continuum_degree for member in members)
    datasets, blocks = [], []
    for member, rows in zip(members, epochs, strict=True):
        grid = spaces[member.air].grid
        basis = jax.device_put(_continuum_basis(member, grid, degrees).astype(member.config.model.precision))
        datasets.append(Dataset(member.series, member.config, member.star, member.air, rows, _slots(member, grid), basis))
        blocks += _blocks(member, datasets[-1], grid)
    return Problem(spaces, datasets, blocks)


def log_shift(log_bary: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """ln λ in the star's rest frame less ln λ in the observer's."""
    return log_bary - np.log1p(velocity / SPEED_OF_LIGHT)


def _space(kind: Kind, grid: Grid, members: Sequence[Member]) -> ComponentSpace:
    sharpest = min(members, key=lambda member: member.pixel_profiles.width)
    taps = sharpest.pixel_profiles.spline_taps(grid.velocity_step).mean(axis=(0, 1))
    config = members[0].config
    form = config.model.stellar_form if kind == "stellar" else config.model.telluric_form
    response = np.convolve(taps, [1 / 6, 2 / 3, 1 / 6], mode="same")
    return ComponentSpace(kind, grid, form, response / response.sum(), sharpest.pixel_profiles.width, config)


def _continuum_basis(member: Member, grid: Grid, degrees: int) -> np.ndarray:
    across = np.interp(grid.log_wavelength, member.span, [-1, 1])
    basis = legvander(across, degrees - 1).T
    basis[member.config.model.continuum_degree + 1 :] = 0
    return basis


def _slots(member: Member, grid: Grid) -> np.ndarray:
    slot = np.floor(grid.position(member.log_wavelength)).astype(np.int32)
    # A glitch in the wavelengths can put two pixels on one node; the second is then left out.
    alone = np.diff(slot, axis=1, prepend=slot[:, :1] - 1) > 0
    return np.where(member.good & alone, slot, -1)


def by_slot(values: np.ndarray, slot: np.ndarray, size: int, dtype: str) -> np.ndarray:
    """Values by (epoch, pixel) placed at their slots, with zeros elsewhere."""
    placed = np.zeros((len(slot), size + 1), dtype)  # slot −1 falls into the spare last column
    np.put_along_axis(placed, slot, values, axis=1)
    return placed[:, :-1]


def _blocks(member: Member, dataset: Dataset, grid: Grid) -> list[Block]:
    series, dtype = member.series, member.config.model.precision
    total = len(series.bjd)
    size = -(-total // -(-total // BLOCK_EPOCHS))
    blocks = []
    for first in range(0, total, size):
        rows, count = np.minimum(np.arange(first, first + size), total - 1), min(size, total - first)
        slot = dataset.slot[rows]
        slot[count:] = -1
        variance = np.where(slot >= 0, series.variance[rows], np.inf)
        strict = np.zeros(slot.shape, bool) if series.velocity_mask is None else series.velocity_mask[rows]
        block = Block(
            dataset=dataset,
            epochs=dataset.epochs.start + rows,
            count=count,
            log_bary=np.log1p(series.z_bary[rows]),
            flux=jax.device_put(by_slot(np.where(slot >= 0, series.flux[rows], 0), slot, grid.size, dtype)),
            weight=jax.device_put(by_slot(1 / variance, slot, grid.size, dtype)),
            in_velocities=by_slot(~strict, slot, grid.size, "bool"),
            projection=_projection(member, grid, rows, slot),
        )
        blocks.append(block)
    return blocks


def _projection(member: Member, grid: Grid, rows: np.ndarray, slot: np.ndarray) -> Projection:
    dtype = member.config.model.precision
    at_knots = member.pixel_profiles.spline_taps(grid.velocity_step).astype(dtype)
    position = np.interp(grid.log_wavelength, member.typical_log_wavelength, member.position)
    taps = along_order(at_knots[rows] if len(at_knots) > 1 else at_knots, position)
    fraction = by_slot(grid.position(member.log_wavelength[rows]) - slot, slot, grid.size, dtype)
    return HighResolution(*jax.device_put((taps, transposed_taps(taps), fraction)))
