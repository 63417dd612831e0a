"""The model of one block of epochs at given parameters, with its derivatives."""

from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.model import components
from ssof_core.model.layout import log_shift
from ssof_core.model.operators.stencils import cut_rows, paste_rows
from ssof_core.model.parameters import Parameters
from ssof_core.model.problem import Block, Problem

_cut = jax.jit(cut_rows, static_argnames="size")
_paste = jax.jit(paste_rows, static_argnames="size")


class Prediction:
    """`flux` is the model by slot, shaped (epoch, node) like the block's data."""

    def __init__(self, problem: Problem, block: Block, parameters: Parameters) -> None:
        self._block, self._spaces = block, problem.spaces
        dataset, dtype, epochs = block.dataset, block.flux.dtype, block.epochs
        self._terms = {
            name: (problem.spaces[name].form, vectors.astype(dtype), parameters.scores[name][epochs].astype(dtype))
            for name, vectors in parameters.vectors.items()
            if name in (dataset.star, dataset.telluric)
        }

        rest, observer = problem.spaces[dataset.star].grid, problem.spaces[dataset.telluric].grid
        velocity = parameters.velocity[epochs]
        expanded = dataset.config.model.doppler == "component"
        shift = log_shift(block.log_bary, velocity) / rest.log_step
        sampled = log_shift(block.log_bary, block.start_velocity) / rest.log_step if expanded else shift
        offset = observer.first - rest.first + sampled - 1
        self._window = observer.size + 3
        self._start = np.clip(np.floor(offset), 0, rest.size - self._window).astype(np.int32)
        self._nodes_per_velocity = -1 / (rest.log_step * (SPEED_OF_LIGHT + velocity))
        fraction = np.clip(offset - self._start, 0, 1).astype(dtype)[:, None]

        star = components.compose(*self._terms[dataset.star])
        self._doppler = None
        if expanded:
            self._doppler = (star, self._terms[dataset.star][1][0], (shift - sampled).astype(dtype)[:, None])
            star = components.add_doppler_component(*self._doppler)
        telluric = jnp.matmul(parameters.continuum[epochs].astype(dtype), dataset.continuum_basis)
        if dataset.telluric in self._terms:
            telluric += components.compose(*self._terms[dataset.telluric])
        self.flux, self._memo = block.projection.forward(_cut(star, self._start, self._window), fraction, telluric)

    def log_cotangents(self, cotangent: Array) -> dict[str, Array]:
        """Pull a derivative with respect to `flux` back to each component's log spectra."""
        return self._pull_back(cotangent)[0]

    def _pull_back(self, cotangent: Array) -> tuple[dict[str, Array], Array]:
        dataset = self._block.dataset
        window, fraction, telluric = self._block.projection.adjoint(self._memo, cotangent)
        star = _paste(window, self._start, self._spaces[dataset.star].grid.size)
        return {dataset.star: star, dataset.telluric: telluric}, fraction

    def add_gradient(self, cotangent: Array, gradient: Parameters) -> None:
        """Add the derivative of Σ cotangent × flux to `gradient`."""
        dataset, rows, count = self._block.dataset, self._block.rows, self._block.count
        spectra, shift = self._pull_back(cotangent)
        if self._doppler:
            spectra[dataset.star], template, shift = components.doppler_adjoint(self._doppler, spectra[dataset.star])
            gradient.vectors[dataset.star][0] += np.asarray(template)
        gradient.velocity[rows] += (np.asarray(shift).ravel() * self._nodes_per_velocity)[:count]
        gradient.continuum[rows] += np.asarray(_dot_rows(spectra[dataset.telluric], dataset.continuum_basis))[:count]
        for name, term in self._terms.items():
            vectors, scores = components.compose_adjoint(*term, spectra[name])
            gradient.vectors[name] += np.asarray(vectors)
            gradient.scores[name][rows] += np.asarray(scores)[:count]

    @cached_property
    def velocity_tangent(self) -> Array:
        """The derivative of `flux` with respect to each epoch's velocity."""
        change = self._nodes_per_velocity.astype(self.flux.dtype)[:, None]
        if self._doppler:
            return self._star_tangent(components.doppler_tangent(self._doppler, 0 * self._doppler[0], change))
        return self._block.projection.tangent(self._memo, None, change, None)

    def score_tangent(self, component: str, feature: int) -> Array:
        """The derivative of `flux` with respect to each epoch's score of one feature."""
        change = components.compose_tangent(*self._terms[component], feature)
        if component == self._block.dataset.telluric:
            return self._block.projection.tangent(self._memo, None, None, change)
        if self._doppler:
            change = components.doppler_tangent(self._doppler, change, 0 * self._doppler[2])
        return self._star_tangent(change)

    def _star_tangent(self, change: Array) -> Array:
        return self._block.projection.tangent(self._memo, _cut(change, self._start, self._window), None, None)


@jax.jit
def _dot_rows(left: Array, right: Array) -> Array:
    return left @ right.T


def predict(problem: Problem, parameters: Parameters) -> list[Prediction]:
    """The model flux (paper, eq. 2) of each of the problem's blocks, with its derivatives."""
    return [Prediction(problem, block, parameters) for block in problem.blocks]
