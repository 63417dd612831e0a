"""A component's log spectrum at each epoch, from its template, features and scores."""

from functools import partial
from typing import Literal, get_args

import jax.numpy as jnp
from jax import Array

from ssof_core.model.operators.tape import Traced

Form = Literal["log-linear", "linear"]
SMALLEST_FLUX = 1e-4  # a linear component is held above this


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


def add_doppler_component(spectra: Array, template: Array, shift: Array) -> Array:
    """ln(Y + shift × dμ/dx): a Doppler shift to first order (paper, eq. 11).

    Args:
        spectra: ln Y, (epoch, node).
        template: ln μ, (node,).
        shift: In nodes, (epoch, 1).
    """
    return jnp.log(jnp.maximum(jnp.exp(spectra) + shift * jnp.asarray(jnp.gradient(jnp.exp(template))), SMALLEST_FLUX))


COMPOSE = {form: Traced(partial(compose, form)) for form in get_args(Form)}
ADD_DOPPLER_COMPONENT = Traced(lambda spectra, vectors, shift: add_doppler_component(spectra, vectors[0], shift))
