"""An approximate inverse Hessian of the loss, as a sum of four kinds of part.

- Each epoch's velocity, scores and terms, exactly.
- Each block of a term that the epochs share.
- Each component's template and features together, interleaved by node into one banded matrix.
- Structure that is added to the stars and taken from the atmospheres (`exchange.py`).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import uniform_filter1d

from ssof_core.data.evidence import inverse
from ssof_core.fit.optimise import banded
from ssof_core.fit.optimise.constraints import Held
from ssof_core.fit.optimise.curvature import Curvature
from ssof_core.fit.optimise.exchange import GasExchange, TemplateExchange
from ssof_core.fit.optimise.regularization import Priors, Strengths, epoch_precision, term_prior_bands, term_response
from ssof_core.model.parameters import Key, Parameters
from ssof_core.model.problem import ComponentSpace, Problem

STEEP_DAMPING = 0.05  # In deep lines the LSF hides less of fine detail, so steps are damped by this share.
PINNED = 1e18  # A feature gets this curvature outside its ranges, so that no step moves it there.


def epoch_covariance(parameters: Parameters, curvature: np.ndarray, hold_velocities: bool = False) -> np.ndarray:
    """Give the covariance of each epoch's parameters, (epoch, column, column), with all that epochs share held."""
    matrix = curvature + epoch_precision(parameters)[:, None] * np.eye(curvature.shape[1])
    if hold_velocities:
        matrix[:, 0, 0] = 0
    return inverse(matrix, 1e-6)


class Preconditioner:
    """Maps a gradient to a step."""

    def __init__(
        self,
        problem: Problem,
        parameters: Parameters,
        curvature: Curvature,
        priors: Priors,
        strengths: Strengths,
        held: Held,
    ) -> None:
        self._epochs = epoch_covariance(parameters, curvature.epochs, held.velocities) / 2
        self._factors, bands = {}, dict[str, list[list[np.ndarray]]]()
        for name in (name for name in parameters.vectors if name not in held.vectors):
            space, moments = problem.spaces[name], curvature.moments[name]
            bands[name] = [list(priors.curvatures(parameters, name, row, strengths)) for row in range(len(moments))]
            for feature in bands[name][1:]:
                feature.append(np.where(space.support, 0, PINNED)[None])
            if name in parameters.gases:
                bands[name][0].append(np.full((1, space.grid.size), PINNED))
            damping = _damping(parameters, name, space)
            self._factors[name] = banded.factor_interleaved(2 * moments, space.response, bands[name], damping)
        self._static: dict[Key, Callable[[np.ndarray], np.ndarray]] = {}
        for block in parameters.blocks():
            if (data := curvature.static.get(block.key)) is None or held.terms:
                continue
            if block.unknowns.per == "dataset":
                self._static[block.key] = partial(np.linalg.solve, 2 * (data + block.precision * np.eye(len(data))))
            else:
                prior = 2 * term_prior_bands(problem, block) * np.ones(len(data))
                factor = banded.factor_interleaved(
                    2 * data[None, None] + 1e-30, term_response(problem, block), [[prior]]
                )
                self._static[block.key] = partial(banded.solve, factor)
        self._exchanges: list[GasExchange | TemplateExchange] = [
            GasExchange(problem, parameters, curvature, bands, name, _damping(parameters, name, problem.spaces[name]))
            for name in parameters.gases
            if {name, problem.datasets_of(name)[0].star} <= bands.keys()
            and problem.motion(name, parameters.velocity)[1] < problem.spaces[name].lsf_width
        ]
        if bands.keys() == problem.spaces.keys() and not parameters.gases:
            self._exchanges.append(TemplateExchange(problem, curvature, {name: bands[name][0] for name in bands}))

    def __call__(self, gradient: Parameters) -> Parameters:
        vectors = {name: np.zeros_like(values) for name, values in gradient.vectors.items()}
        for name, factor in self._factors.items():
            vectors[name][:] = banded.solve_interleaved(factor, gradient.vectors[name])
        by_epoch = np.einsum("nij,nj->ni", self._epochs, gradient.by_epoch())
        values = {key: self._static.get(key, np.zeros_like)(array) for key, array in gradient.values.items()}
        step = replace(gradient, vectors=vectors, values=values).with_epochs(by_epoch)
        for exchange in self._exchanges:
            exchange.add_step(gradient, step)
        return step


def _damping(parameters: Parameters, component: str, space: ComponentSpace) -> np.ndarray | float:
    """Give the share of its curvature that is added at each node, which grows with the steepness of telluric lines."""
    if space.kind == "stellar":
        return 0.0
    change = np.gradient(parameters.typical_spectrum(component)) * space.lsf_width / space.grid.velocity_step
    return STEEP_DAMPING * np.clip(uniform_filter1d(change**2, len(space.response)), 0, 1)
