"""A synthetic star made of random lines."""

from typing import Annotated

import numpy as np
from pydantic import Field, FiniteFloat, NonNegativeInt

from ssof_core.config.model import Positive
from ssof_core.data.base import SPEED_OF_LIGHT, Frozen
from ssof_core.simulate.lines import TILE, add_lines, draw_lines, gaussian, stream, winged
from ssof_core.simulate.schedule import Schedule

# Changes in optical depth for a score of 1, as fractions of a typical line's.
DEEPENING = 0.01
BROADENING = 0.004
SKEW = 0.0006
CORE_FILLING = 0.05

CHROMOSPHERIC_DEPTH = 1.5
CHROMOSPHERIC_WIDTH = 20_000.0  # m/s
CORE_WIDTH = 8_000.0  # m/s


class Star(Frozen):
    """A slowly rotating dwarf. Equal stars have the same lines and activity, whoever observes them and when."""

    seed: NonNegativeInt = 0
    line_width: Annotated[float, Field(ge=1_000, le=12_000)] = 2_300.0
    """Typical σ of a line, in m/s."""
    line_spacing: Positive = 15_000.0
    """Mean distance between lines, in m/s."""
    activity: Annotated[FiniteFloat, Field(ge=0)] = 0.0
    """The rms of the scores. At 1, depths vary by about 1% and asymmetries mimic about 2 m/s."""
    rotation_period: Positive = 23.0
    """The star's rotation period, in days."""
    region_speed: Annotated[FiniteFloat, Field(ge=0)] = 0.0
    """If above zero, the asymmetry comes from active regions that cross the disc at about so many m/s."""
    chromospheric_lines: tuple[Positive, ...] = (3934.78, 3969.59, 6564.61)
    """The vacuum Ångström of broad lines whose cores fill in with activity: Ca II K and H, and Hα."""

    def scores(self, schedule: Schedule) -> np.ndarray:
        """Compute two scores per epoch: the cover of active regions, which sets the depths, and the lines' asymmetry.

        They are a quarter of a cycle apart, as for a region that crosses the disc, and only quasi-periodic.
        """
        rng = stream("activity", self.seed)
        harmonic = np.array([1, 1, 1, 2, 2])
        frequency = harmonic / self.rotation_period * rng.normal(1, 0.03, len(harmonic))
        amplitude = np.sqrt(2) / harmonic / np.linalg.norm(1 / harmonic)
        angle = 2 * np.pi * (np.outer(schedule.bjd, frequency) + rng.random(len(harmonic)))
        return self.activity * np.column_stack([np.cos(angle) @ amplitude, np.sin(angle) @ amplitude])

    def flux(self, grid: np.ndarray, schedule: Schedule) -> np.ndarray:
        """Compute the spectrum in the star's rest frame, (epoch, node), on a grid in ln(vacuum Ångström)."""
        centre, width, depth, response = draw_lines(grid, self._draw_tile, "star", self.seed)
        quiet = add_lines(grid, centre, width, depth, winged) + self._chromosphere(grid, CHROMOSPHERIC_WIDTH)
        if not self.activity:
            return np.broadcast_to(np.exp(-quiet), (len(schedule.bjd), len(grid)))
        cover = add_lines(
            grid, centre, width, depth * response, lambda x: (BROADENING * x**2 - DEEPENING) * gaussian(x)
        )
        cover -= CORE_FILLING * self._chromosphere(grid, CORE_WIDTH)
        asymmetry = add_lines(grid, centre, width, depth * response, lambda x: SKEW * x**3 * gaussian(x))
        if self.region_speed:
            asymmetry = -self.region_speed * np.gradient(cover, grid * SPEED_OF_LIGHT)
        return np.exp(-quiet - self.scores(schedule) @ np.array([cover, asymmetry]))

    def _draw_tile(self, rng: np.random.Generator) -> np.ndarray:
        count = max(1, round(TILE / self.line_spacing))
        depth = np.exp(rng.uniform(np.log(0.02), np.log(1.8), count))
        width = self.line_width * rng.uniform(0.85, 1.15, count) * (1 + 0.1 * depth)
        return np.array([rng.random(count), width, depth, rng.normal(1, 0.6, count)])

    def _chromosphere(self, grid: np.ndarray, width: float) -> np.ndarray:
        each = np.ones(len(self.chromospheric_lines))
        return add_lines(grid, np.log(self.chromospheric_lines), width * each, CHROMOSPHERIC_DEPTH * each, winged)
