"""Derivatives of a chain of operations, each compiled by itself.

JAX could differentiate the whole model as one function, but XLA would then fuse its filters and recompute every
input once per tap. So the forward model is recorded step by step, and the steps are retraced for its derivatives.
"""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jax import Array

Changes = Sequence[Array | None]
"""One for each input of an operation; None stands for zero."""


class Operation(Protocol):
    """A function of arrays, with its derivatives."""

    def forward(self, *inputs: Any) -> tuple[Array, Any]:
        """The output, and a memo for the derivatives."""

    def adjoint(self, memo: Any, cotangent: Array, wanted: tuple[bool, ...]) -> Changes:
        """Pull a derivative with respect to the output back to the inputs, or at least to those that are wanted."""

    def tangent(self, memo: Any, *changes: Array | None) -> Array:
        """The change of the output for small changes of the inputs."""


class Traced:
    """An `Operation` from any JAX function. Make one per function and keep it, since it holds the compiled code."""

    def __init__(self, function: Callable[..., Array]) -> None:
        def of_some(inputs: Sequence[Any], chosen: Sequence[bool]) -> tuple[Callable[[Changes], Array], Changes]:
            def restricted(some: Changes) -> Array:
                return function(*(whole if each is None else each for each, whole in zip(some, inputs, strict=True)))

            return restricted, [each if keep else None for each, keep in zip(inputs, chosen, strict=True)]

        def adjoint(inputs: Sequence[Any], cotangent: Array, wanted: tuple[bool, ...]) -> Changes:
            return jax.vjp(*of_some(inputs, wanted))[1](cotangent)[0]

        def tangent(inputs: Sequence[Any], *changes: Array | None) -> Array:
            restricted, some = of_some(inputs, [each is not None for each in changes])
            return jax.jvp(restricted, (some,), (list(changes),))[1]

        self._function = jax.jit(function)
        self.adjoint, self.tangent = jax.jit(adjoint, static_argnums=2), jax.jit(tangent)

    def forward(self, *inputs: Any) -> tuple[Array, Any]:
        return self._function(*inputs), inputs


class Idle:
    """A `Traced` function where it is known to return its first input, so that only its derivatives are compiled."""

    def __init__(self, traced: Traced) -> None:
        self.adjoint, self.tangent = traced.adjoint, traced.tangent

    def forward(self, *inputs: Any) -> tuple[Array, Any]:
        return inputs[0], inputs


class Linear(NamedTuple):
    """An `Operation` that is linear in its one input."""

    function: Callable[[Array], Array]
    transpose: Callable[[Array], Array]

    def forward(self, values: Array) -> tuple[Array, None]:
        return self.function(values), None

    def adjoint(self, memo: None, cotangent: Array, wanted: tuple[bool, ...]) -> Changes:
        return [self.transpose(cotangent)]

    def tangent(self, memo: None, change: Array) -> Array:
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
    ) -> dict[Any, Array]:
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
        return np.asarray(found[output])
