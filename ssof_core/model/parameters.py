"""Everything that is fitted."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Parameters:
    """The unknowns of a fit, or a gradient or step of the same shape.

    Epochs are numbered through all data sets. A component's scores are zero at epochs that do not see it.
    """

    vectors: dict[str, np.ndarray]
    """Per component, (1 + feature, node): the log template ln μ, then the features W. Absent: transparent."""
    scores: dict[str, np.ndarray]
    """Per component, (epoch, feature): S."""
    velocity: np.ndarray
    """(epoch,), m/s."""
    continuum: np.ndarray
    """(epoch, degree): Legendre coefficients of the log continuum."""

    def arrays(self) -> Iterator[np.ndarray]:
        yield from self.vectors.values()
        yield from self.scores.values()
        yield self.velocity
        yield self.continuum

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> Self:
        """Apply a function to each array, in the sequence of `arrays`."""
        return type(self)(
            {name: function(array) for name, array in self.vectors.items()},
            {name: function(array) for name, array in self.scores.items()},
            function(self.velocity),
            function(self.continuum),
        )

    def flatten(self) -> np.ndarray:
        return np.concatenate([array.ravel() for array in self.arrays()])

    def unflatten(self, flat: np.ndarray) -> Self:
        """Views into `flat`, shaped like these parameters."""
        pieces = iter(np.split(flat, np.cumsum([array.size for array in self.arrays()])))
        return self.map(lambda array: next(pieces).reshape(array.shape))

    def with_component(self, name: str, vectors: np.ndarray, scores: np.ndarray) -> Self:
        return replace(self, vectors=self.vectors | {name: vectors}, scores=self.scores | {name: scores})

    def with_feature(self, name: str, feature: np.ndarray, scores: np.ndarray) -> Self:
        vectors = np.vstack([self.vectors[name], feature])
        return self.with_component(name, vectors, np.column_stack([self.scores[name], scores]))

    def by_epoch(self) -> np.ndarray:
        """(epoch, column): the velocity, each component's scores, then the continuum."""
        return np.column_stack([self.velocity, *self.scores.values(), self.continuum])

    def columns(self) -> dict[str, slice]:
        """Where each component's scores stand in `by_epoch`."""
        ends = 1 + np.cumsum([0, *(scores.shape[1] for scores in self.scores.values())])
        return dict(zip(self.scores, map(slice, ends[:-1], ends[1:]), strict=True))

    def with_epochs(self, table: np.ndarray) -> Self:
        """The inverse of `by_epoch`."""
        return replace(
            self,
            velocity=table[:, 0],
            scores={name: table[:, columns] for name, columns in self.columns().items()},
            continuum=table[:, table.shape[1] - self.continuum.shape[1] :],
        )
