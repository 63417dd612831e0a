"""The kind of part that adds columns to the velocity table."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from ssof_core.data.fitted import FittedOrder
from ssof_core.data.results import Column, OrderResult, Run
from ssof_core.plugin.parts import Part

Measured = Sequence[tuple[OrderResult, Mapping[str, np.ndarray]]]


class Indicator(Part):
    """Measures each order while its pixels are at hand, and then makes series for the whole run."""

    def measure(self, order: FittedOrder) -> Mapping[str, np.ndarray]:
        """Any small arrays. They are stored with the run, except those whose names begin with an underscore."""
        return {}

    @abstractmethod
    def combine(self, run: Run, measured: Measured) -> Mapping[str, Column]:
        """Columns by lower-case name, with one value for each of `run.exposures`.

        `measured` holds every fitted order, used or not, with what `measure` gave for its best model.
        """
