"""Changes of the parameters that leave the model as it is, used to keep them in one standard form."""

from dataclasses import dataclass, replace

import numpy as np

from ssof_core.fit.curvature import Curvature, feature_scale
from ssof_core.model.components import SMALLEST_FLUX
from ssof_core.model.parameters import Parameters
from ssof_core.model.problem import Problem


def standardise(problem: Problem, parameters: Parameters, component: str) -> Parameters:
    """Give the scores zero mean and unit covariance, with the features orthogonal and the largest first."""
    vectors, scores = parameters.vectors[component], parameters.scores[component]
    if scores.shape[1] == 0:
        return parameters
    share = problem.epoch_shares(component)
    mean = share @ scores
    centred = (scores - mean) * (share > 0)[:, None]
    variances, axes = np.linalg.eigh(centred.T * share @ centred)
    spread = np.sqrt(np.maximum(variances, 1e-12))
    scores, features = centred @ axes / spread, (axes * spread).T @ vectors[1:]
    rotation = np.linalg.eigh(features @ features.T)[1][:, ::-1]
    # A higher score means more absorption.
    rotation *= np.where(np.einsum("kj,kj,kj->k", *[rotation.T @ features] * 3) > 0, -1, 1)
    if problem.spaces[component].form == "linear":
        template = np.log(np.maximum(np.exp(vectors[0]) + mean @ vectors[1:], SMALLEST_FLUX))
    else:
        template = vectors[0] + mean @ vectors[1:]
    return parameters.with_component(component, np.vstack([template, rotation.T @ features]), scores @ rotation)


@dataclass(frozen=True)
class DopplerConstraint:
    """Keeps a star's features orthogonal to a Doppler shift, in the metric of the data."""

    direction: np.ndarray
    """The feature whose score would be a velocity in m/s."""
    meter: np.ndarray
    """`meter @ feature` is the velocity that a unit score mimics; `meter @ direction` is 1."""

    def project(self, features: np.ndarray) -> np.ndarray:
        return features - np.outer(features @ self.meter, self.direction)

    def project_gradient(self, gradient: np.ndarray) -> np.ndarray:
        return gradient - np.outer(gradient @ self.direction, self.meter)


def doppler_direction(problem: Problem, parameters: Parameters, star: str) -> np.ndarray:
    """The change of the log template per m/s."""
    template = np.pad(parameters.vectors[star][0], 2, mode="edge")
    return -np.correlate(template, np.array([1, -8, 0, 8, -1]) / 12) / problem.spaces[star].grid.velocity_step


def doppler_constraints(problem: Problem, parameters: Parameters, curvature: Curvature) -> dict[str, DopplerConstraint]:
    constraints = {}
    for star, metric in curvature.doppler.items():
        direction, scale = doppler_direction(problem, parameters, star), feature_scale(problem, parameters, star)
        constraints[star] = DopplerConstraint(direction * scale, metric / scale / (metric @ direction))
    return constraints


def impose(constraints: dict[str, DopplerConstraint], parameters: Parameters) -> Parameters:
    """Move whatever the features hold of a Doppler shift into the velocities."""
    for star, constraint in constraints.items():
        vectors, scores = parameters.vectors[star], parameters.scores[star]
        velocity = parameters.velocity + scores @ (vectors[1:] @ constraint.meter)
        vectors = np.vstack([vectors[0], constraint.project(vectors[1:])])
        parameters = replace(parameters.with_component(star, vectors, scores), velocity=velocity)
    return parameters
