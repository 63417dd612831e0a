"""What the simulator needs of a star and of an atmosphere.

A `grid` is uniform in ln(vacuum Ångström). Spectra come before the LSF, with a continuum of 1, shaped (epoch, node).
"""

from typing import Protocol

import numpy as np

from ssof_core.simulate.schedule import Schedule


class StellarSource(Protocol):
    def flux(self, grid: np.ndarray, schedule: Schedule) -> np.ndarray:
        """The spectrum in the star's rest frame."""

    def scores(self, schedule: Schedule) -> np.ndarray:
        """The quantities that make it vary, shaped (epoch, quantity)."""


class TelluricSource(Protocol):
    def transmission(self, grid: np.ndarray, schedule: Schedule) -> np.ndarray:
        """The transmission in the observer's frame."""
