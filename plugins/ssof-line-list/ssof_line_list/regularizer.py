"""Stellar features that are smooth near the listed lines, and close to zero everywhere else."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field, FiniteFloat, PositiveInt, PrivateAttr

from ssof_core import SPEED_OF_LIGHT, Regularizer, Spectrum, air_to_vacuum, read_columns

Positive = Annotated[FiniteFloat, Field(gt=0)]
ANGSTROM_RANGE = (2_000.0, 60_000.0)


class LineList(Regularizer):
    """Free the stellar features near a list of lines, and hold them down elsewhere."""

    name: ClassVar[str] = "line-list"
    file: Path
    """A text table of rest wavelengths in Ångström."""
    medium: Literal["air", "vacuum"]
    star_velocity: Annotated[float, Field(ge=-1e6, le=1e6)]
    """The star's barycentric velocity in m/s, because templates and features are in the barycentric frame."""
    column: PositiveInt | str = 1
    """The wavelengths' column: its number from 1, or its heading."""
    half_width: Positive = 30_000.0
    """m/s to each side of a line that are free."""
    near: Positive = 0.05
    """How much a feature may bend over one LSF width, for a cost of 1 in χ²."""
    elsewhere: Positive = 3e-5
    """The size of a feature over one LSF width away from the lines, for the same cost."""
    _lines: np.ndarray = PrivateAttr()

    def model_post_init(self, context: Any) -> None:
        column = self.column if isinstance(self.column, str) else self.column - 1
        [rest] = read_columns(self.file, column, within=ANGSTROM_RANGE)
        vacuum = air_to_vacuum(rest) if self.medium == "air" else rest
        self._lines = np.sort(vacuum) * (1 + self.star_velocity / SPEED_OF_LIGHT)

    def strength(self, spectrum: Spectrum) -> float:
        return float((spectrum.kind, spectrum.role) == ("stellar", "feature"))

    def penalty(self, vector: Array, spectrum: Spectrum) -> Array:
        hold, stiffness = self._weights(spectrum)
        return hold @ vector**2 + stiffness * jnp.sum(jnp.diff(vector, 2) ** 2)

    def value_and_gradient(self, spectrum: Spectrum) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        """In NumPy, since JAX would compile the penalty again for every order."""
        hold, stiffness = self._weights(spectrum)

        def evaluate(vector: np.ndarray) -> tuple[float, np.ndarray]:
            gradient = 2 * (hold * vector + stiffness * np.convolve(np.diff(vector, 2), [1, -2, 1]))
            return float(vector @ gradient / 2), gradient

        return evaluate

    def curvature(self, vector: np.ndarray, spectrum: Spectrum) -> np.ndarray:
        hold, stiffness = self._weights(spectrum)
        bands = stiffness * np.outer([6, -4, 1], np.ones(len(vector)))
        bands[0] += hold
        return 2 * bands

    def _weights(self, spectrum: Spectrum) -> tuple[np.ndarray, float]:
        """On each node's square, and on the squared second differences. Neither cost depends on the grid's step."""
        nodes, lines = (SPEED_OF_LIGHT * np.log(each) for each in (spectrum.wavelength, self._lines))
        after = np.searchsorted(lines, nodes)
        padded = np.concatenate([[-np.inf], lines, [np.inf]])
        distance = np.minimum(nodes - padded[after], padded[after + 1] - nodes)
        away = np.clip((distance - self.half_width) / spectrum.lsf_width, 0, 1) ** 2
        step = (nodes[1] - nodes[0]) / spectrum.lsf_width
        return away * step / self.elsewhere**2, 1 / (self.near**2 * step**3)
