"""Changes of the parameters that leave the model as it is, used to keep them in one standard form."""

from dataclasses import replace

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.ndimage import convolve1d

from ssof_core.model.flux import SMALLEST_FLUX
from ssof_core.model.parameters import Parameters
from ssof_core.model.problem import Problem

CLEAR_QUANTILE = 0.85  # This quantile of a telluric template is taken for full transmission. It changes no flux.


def standardise(problem: Problem, parameters: Parameters, component: str) -> Parameters:
    """Give the scores zero mean and unit covariance, with the features orthogonal and the largest first."""
    vectors, scores = parameters.vectors[component], parameters.scores[component]
    if scores.shape[1] == 0 or component in parameters.gases or problem.spaces[component].given_vectors is not None:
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


def with_templates_for_gases(problem: Problem, parameters: Parameters) -> Parameters:
    """Write each atmosphere of gases as any other is stored: a template, and scores of zero mean and unit variance.

    The gases stay apart as the first features. One whose changes explain too little leaves only its mean lines.
    """
    for name, gases in parameters.gases.items():
        vectors, scores, share = parameters.vectors[name], parameters.scores[name], problem.epoch_shares(name)
        centred = (scores - share @ scores) * (share > 0)[:, None]
        spread, template = np.sqrt(share @ centred**2), share @ scores @ vectors[1:]
        weight = sum(batch.weight.sum(axis=0) for batch in problem.batches if batch.dataset.telluric == name)
        changes = convolve1d(spread[:, None] * vectors[1:] * np.exp(template), problem.spaces[name].response)
        kept = (changes**2 @ weight > np.count_nonzero(share)) | (np.arange(len(spread)) >= gases.number)
        features = spread[kept, None] * vectors[1:][kept]
        parameters = parameters.with_component(name, np.vstack([template, features]), centred[:, kept] / spread[kept])
    return replace(parameters, gases={}) if parameters.gases else parameters


def level_atmospheres(problem: Problem, parameters: Parameters) -> Parameters:
    """Move into the continuum the polynomial in each telluric vector, so that the transmission between lines is 1."""
    for dataset in problem.datasets:
        space, key = problem.spaces[dataset.telluric], parameters.continuum(dataset.index)
        own = (
            len(problem.datasets_of(dataset.telluric)) == 1
            and space.given_vectors is None
            and dataset.telluric not in parameters.gases
            and space.form == "log-linear"
        )
        if not own or not key or dataset.telluric not in parameters.vectors or not dataset.has_data.any():
            continue
        vectors, scores = parameters.vectors[dataset.telluric], parameters.scores[dataset.telluric]
        terms = parameters.values[key].shape[1]
        basis = legvander(dataset.scene.position.astype(float), terms - 1).T
        seen = np.unique(dataset.slot[dataset.has_data][0])[1::4]
        # Full transmission is the top of the template, and the commonest value of a feature that is free everywhere.
        levels = np.zeros((len(vectors), terms))
        for row in range(len(vectors) if space.support.all() else 1):
            levels[row] = _quantile_fit(basis[:, seen], vectors[row, seen], 0.5 if row else CLEAR_QUANTILE)
        continuum = parameters.values[key] + levels[0] + scores[dataset.epochs] @ levels[1:]
        parameters = parameters.with_component(dataset.telluric, vectors - levels @ basis, scores)
        parameters = replace(parameters, values=parameters.values | {key: continuum})
    return parameters


def _quantile_fit(basis: np.ndarray, values: np.ndarray, quantile: float) -> np.ndarray:
    weight = np.ones(len(values))
    for _ in range(15):
        coefficients = np.linalg.lstsq(basis * weight @ basis.T, basis * weight @ values)[0]
        residual = values - coefficients @ basis
        weight = np.where(residual > 0, quantile, 1 - quantile) / np.hypot(residual, 1e-3)
    return coefficients
