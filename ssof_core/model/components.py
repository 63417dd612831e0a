"""A component's log spectrum at each epoch, from its template, features and scores."""

from functools import partial
from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array

Form = Literal["log-linear", "linear"]
SMALLEST_FLUX = 1e-4  # a linear component is held above this


@partial(jax.jit, static_argnames="form")
def compose(form: Form, vectors: Array, scores: Array) -> Array:
    """The log spectra, (epoch, node): ln μ + S W, or ln(μ + S W) (paper, eq. 4 and 7).

    Args:
        form: Which of the two.
        vectors: ln μ, then the features W, (1 + feature, node).
        scores: S, (epoch, feature).
    """
    if form == "linear":
        return jnp.log(jnp.maximum(jnp.exp(vectors[0]) + scores @ vectors[1:], SMALLEST_FLUX))
    return jnp.column_stack([jnp.ones(len(scores), scores.dtype), scores]) @ vectors


@partial(jax.jit, static_argnames="form")
def compose_adjoint(form: Form, vectors: Array, scores: Array, cotangent: Array) -> tuple[Array, Array]:
    """Pull a derivative with respect to the log spectra back to the vectors and the scores."""
    return jax.vjp(partial(compose, form), vectors, scores)[1](cotangent)


@partial(jax.jit, static_argnames="form")
def compose_tangent(form: Form, vectors: Array, scores: Array, feature: int) -> Array:
    """The derivative of the log spectra with respect to one feature's score."""
    unit = jnp.zeros_like(scores).at[:, feature].set(1)
    return jax.jvp(partial(compose, form, vectors), (scores,), (unit,))[1]


@jax.jit
def add_doppler_component(spectra: Array, template: Array, shift: Array) -> Array:
    """ln(Y + shift × dμ/dx): a Doppler shift to first order (paper, eq. 11).

    Args:
        spectra: ln Y, (epoch, node).
        template: ln μ, (node,).
        shift: In nodes, (epoch, 1).
    """
    return jnp.log(jnp.maximum(jnp.exp(spectra) + shift * jnp.asarray(jnp.gradient(jnp.exp(template))), SMALLEST_FLUX))


@jax.jit
def doppler_adjoint(arguments: tuple[Array, Array, Array], cotangent: Array) -> tuple[Array, Array, Array]:
    return jax.vjp(add_doppler_component, *arguments)[1](cotangent)


@jax.jit
def doppler_tangent(arguments: tuple[Array, Array, Array], spectra: Array, shift: Array) -> Array:
    return jax.jvp(add_doppler_component, arguments, (spectra, jnp.zeros_like(arguments[1]), shift))[1]
