"""Any JAX function as a step on a tape: plugins' terms, and the rarer forms of the model."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ssof_core.model.operators.tape import Changes
from ssof_core.plugin.term import Scene

PLAIN_FIELDS = ["lsf_nodes", "shared_star"]
jax.tree_util.register_dataclass(
    Scene, [each.name for each in fields(Scene) if each.name not in PLAIN_FIELDS], PLAIN_FIELDS
)


class Traced:
    """An `Operation` whose output has the precision of its first input. Keep it, since it holds the compiled code."""

    def __init__(self, function: Callable[..., Any]) -> None:
        def whole(*inputs: Any) -> jax.Array:
            return jnp.asarray(function(*inputs), inputs[0].dtype)

        def of_some(inputs: Sequence[Any], chosen: Sequence[bool]) -> tuple[Callable[[Any], jax.Array], Any]:
            def restricted(some: Changes) -> jax.Array:
                return whole(*(given if each is None else each for each, given in zip(some, inputs, strict=True)))

            return restricted, [each if keep else None for each, keep in zip(inputs, chosen, strict=True)]

        def adjoint(inputs: Sequence[Any], cotangent: jax.Array, wanted: tuple[bool, ...]) -> Any:
            return jax.vjp(*of_some(inputs, wanted))[1](cotangent)[0]

        def tangent(inputs: Sequence[Any], *changes: jax.Array | None) -> jax.Array:
            restricted, some = of_some(inputs, [each is not None for each in changes])
            return jax.jvp(restricted, (some,), (list(changes),))[1]

        self._function = jax.jit(whole)
        self._adjoint, self._tangent = jax.jit(adjoint, static_argnums=2), jax.jit(tangent)

    def forward(self, *inputs: Any) -> tuple[np.ndarray, Any]:
        return np.asarray(self._function(*inputs)), inputs

    def adjoint(self, memo: Any, cotangent: np.ndarray, wanted: tuple[bool, ...]) -> Changes:
        return [each if each is None else np.asarray(each) for each in self._adjoint(memo, cotangent, wanted)]

    def tangent(self, memo: Any, *changes: np.ndarray | None) -> np.ndarray:
        return np.asarray(self._tangent(memo, *changes))
