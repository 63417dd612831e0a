"""Derivatives of a chain of operations: the forward model is recorded step by step, and the steps are retraced.

JAX could differentiate the whole model as one function. But compiling that takes longer than fitting an order, and XLA
fuses the filters so that it recomputes every input once per tap.
"""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

Changes = Sequence[np.ndarray | None]
"""One for each input of an operation; None stands for zero."""


class Operation(Protocol):
    """A function of arrays, with its derivatives."""

    def forward(self, *inputs: Any) -> tuple[np.ndarray, Any]:
        """The output, and a memo for the derivatives."""

    def adjoint(self, memo: Any, cotangent: np.ndarray, wanted: tuple[bool, ...]) -> Changes:
        """Pull a derivative with respect to the output back to the inputs, or at least to those that are wanted."""

    def tangent(self, memo: Any, *changes: np.ndarray | None) -> np.ndarray:
        """The change of the output for small changes of the inputs."""


class Idle:
    """An `Operation` where it is known to return its first input, so that only its derivatives are worked out."""

    def __init__(self, operation: Any) -> None:
        self.adjoint, self.tangent = operation.adjoint, operation.tangent

    def forward(self, *inputs: Any) -> tuple[np.ndarray, Any]:
        return inputs[0], inputs


class Linear(NamedTuple):
    """An `Operation` that is linear in its one input."""

    function: Callable[[np.ndarray], np.ndarray]
    transpose: Callable[[np.ndarray], np.ndarray]

    def forward(self, values: np.ndarray) -> tuple[np.ndarray, None]:
        return self.function(values), None

    def adjoint(self, memo: None, cotangent: np.ndarray, wanted: tuple[bool, ...]) -> Changes:
        return [self.transpose(cotangent)]

    def tangent(self, memo: None, change: np.ndarray) -> np.ndarray:
        return self.function(change)


class _Step(NamedTuple):
    operation: Any
    inputs: tuple[Hashable, ...]
    output: Hashable
    memo: Any


class Tape:
    """Named values, and the operations that made some of them from others."""

    def __init__(self, values: Mapping[Any, Any]) -> None:
        self.values, self._steps = dict(values), list[_Step]()

    def apply(self, output: Hashable, operation: Any, *inputs: Hashable) -> Hashable:
        """Compute a new value by an `Operation` on those with these names, and return its name."""
        self.values[output], memo = operation.forward(*(self.values[name] for name in inputs))
        self._steps.append(_Step(operation, inputs, output, memo))
        return output

    def pull_back(
        self, cotangent: Any, names: Collection[Hashable], bypassed: Collection[Hashable] = ()
    ) -> dict[Any, np.ndarray]:
        """The derivatives of Σ cotangent × the last value with respect to the values with these names.

        The steps that made the `bypassed` values are taken to have passed on their first input.
        """
        live = set(names)
        for step in self._steps:
            if live.intersection(step.inputs):
                live.add(step.output)
        found = {self._steps[-1].output: cotangent}
        for operation, inputs, output, memo in reversed(self._steps):
            if output in found and any(wanted := tuple(name in live for name in inputs)):
                pulled = [found[output]] if output in bypassed else operation.adjoint(memo, found[output], wanted)
                for name, value in zip(inputs, pulled, strict=False):
                    if name in live and value is not None:
                        found[name] = np.add(found[name], value) if name in found else value
        return {name: found[name] for name in names}

    def push_forward(self, changes: Mapping[Any, Any], until: Hashable = None) -> np.ndarray:
        """The change of the last value, or of the one named `until`, for small changes of some others."""
        found = dict(changes)
        for operation, inputs, output, memo in self._steps:
            if any(name in found for name in inputs):
                found[output] = operation.tangent(memo, *map(found.get, inputs))
            if output == until:
                break
        return found[output]
