"""The velocity of a star that planets orbit."""

from collections.abc import Iterable
from typing import Annotated

import numpy as np
from pydantic import Field, FiniteFloat

from ssof_core.config.model import Positive
from ssof_core.data.base import Frozen

NEWTON_STEPS = 50


class Planet(Frozen):
    """A Keplerian orbit, as the star's velocity shows it."""

    period: Positive
    """Days."""
    semi_amplitude: Annotated[FiniteFloat, Field(ge=0)]
    """m/s."""
    eccentricity: Annotated[float, Field(ge=0, lt=1)] = 0.0
    omega: FiniteFloat = 0.0
    """The star's argument of periastron, in radians."""
    periastron: FiniteFloat = 2_460_000.0
    """BJD of a passage through periastron."""

    def phase(self, bjd: np.ndarray) -> np.ndarray:
        """The fraction of a period since the last periastron."""
        return (np.asarray(bjd, dtype=float) - self.periastron) / self.period % 1

    def velocity(self, bjd: np.ndarray) -> np.ndarray:
        """K [cos(ν + ω) + e cos ω] in m/s, with ν the true anomaly. Positive recedes."""
        e = self.eccentricity
        half = eccentric_anomaly(2 * np.pi * self.phase(bjd), e) / 2
        true_anomaly = 2 * np.arctan2(np.sqrt(1 + e) * np.sin(half), np.sqrt(1 - e) * np.cos(half))
        return self.semi_amplitude * (np.cos(true_anomaly + self.omega) + e * np.cos(self.omega))


def eccentric_anomaly(mean_anomaly: np.ndarray, eccentricity: float) -> np.ndarray:
    """Solve Kepler's equation E − e sin E = M, for M from 0 to 2π."""
    # The equation is convex below π and concave above, so from there Newton's method never overshoots.
    anomaly = np.full_like(mean_anomaly, np.pi)
    for _ in range(NEWTON_STEPS):
        step = (anomaly - eccentricity * np.sin(anomaly) - mean_anomaly) / (1 - eccentricity * np.cos(anomaly))
        anomaly = anomaly - step
        if np.all(np.abs(step) < 1e-12):
            break
    return anomaly


def reflex_velocity(planets: Iterable[Planet], bjd: np.ndarray) -> np.ndarray:
    """The star's velocity in m/s under planets that do not disturb one another."""
    return sum((planet.velocity(bjd) for planet in planets), np.zeros(np.shape(bjd)))
