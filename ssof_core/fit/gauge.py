"""Changes of the parameters that leave the model as it is, used to keep them in one standard form."""

import numpy as np

from ssof_core.model.components import SMALLEST_FLUX
from ssof_core.model.parameters import Parameters
from ssof_core.model.problem import Problem


def standardise(problem: Problem, parameters: Parameters, component: str) -> Parameters:
    """Give the scores zero mean and unit covariance, with the features orthogonal and the largest first."""
    vectors, scores = parameters.vectors[component], parameters.scores[component]
    if scores.shape[1] == 0 or problem.spaces[component].anchor is not None:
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
