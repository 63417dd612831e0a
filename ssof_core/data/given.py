"""A star or an atmosphere that another run has already measured."""

from typing import NamedTuple

from ssof_core.data.results import Component


class Given(NamedTuple):
    """A stored component, and how a new fit may use it. Its scores are always fitted anew."""

    component: Component
    fixed: bool = True
    """If false it is fine-tuned: the priors pull towards it, as hard as the evidence allows."""
