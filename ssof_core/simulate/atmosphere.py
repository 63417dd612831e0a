"""A synthetic atmosphere of water and oxygen."""

from typing import Annotated

import numpy as np
from pydantic import Field, FiniteFloat, NonNegativeInt

from ssof_core.data.base import Frozen
from ssof_core.simulate.lines import add_lines, draw_lines, winged
from ssof_core.simulate.schedule import Schedule

OpticalDepth = Annotated[FiniteFloat, Field(ge=0)]
WATER_LINES = 8  # Each tile of wavelength has this many lines of water.
OXYGEN_DOUBLETS = 2  # Each tile has this many pairs of oxygen lines.


class Atmosphere(Frozen):
    """Each species is set by the central optical depth of its strongest lines, at the zenith on a typical night.

    Such a line comes about every 250 km/s. 0.02 gives micro-tellurics, 1 deep lines and 10 saturated ones.
    """

    water: OpticalDepth = 0.0
    """The depth of water, which scales with the night's water column times the airmass."""
    oxygen: OpticalDepth = 0.0
    """The depth of oxygen, which scales with the airmass alone."""
    seed: NonNegativeInt = 0

    def transmission(self, grid: np.ndarray, schedule: Schedule) -> np.ndarray:
        """Compute the transmission, (epoch, node), on a grid in ln(vacuum Ångström)."""
        depth = np.zeros((len(schedule.bjd), len(grid)))
        for name, draw, column in [
            ("water", _draw_water, self.water * schedule.water * schedule.airmass),
            ("oxygen", _draw_oxygen, self.oxygen * schedule.airmass),
        ]:
            if column.any():
                centre, width, strength = draw_lines(grid, draw, name, self.seed)
                depth += np.outer(column, add_lines(grid, centre, width, strength, winged))
        return np.exp(-depth)


def _draw_water(rng: np.random.Generator) -> np.ndarray:
    """Draw irregular lines whose strengths span two decades."""
    strength = 10 ** rng.uniform(-2, 0, WATER_LINES)
    return np.array([rng.random(WATER_LINES), rng.uniform(700, 1_300, WATER_LINES), strength / strength.max()])


def _draw_oxygen(rng: np.random.Generator) -> np.ndarray:
    """Draw narrow lines in nearly regular doublets."""
    first = (np.arange(OXYGEN_DOUBLETS) + rng.uniform(0.2, 0.35, OXYGEN_DOUBLETS)) / OXYGEN_DOUBLETS
    strength = np.tile(rng.uniform(0.3, 1, OXYGEN_DOUBLETS), 2) * np.repeat([1, 0.85], OXYGEN_DOUBLETS)
    return np.array([np.r_[first, first + 0.16], rng.uniform(600, 800, len(strength)), strength / strength.max()])
