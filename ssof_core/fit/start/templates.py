"""The simplest model of a problem, and the epochs that it shows to be of something else."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import uniform_filter1d

from ssof_core.fit.optimise.constraints import is_stars_continuum
from ssof_core.fit.optimise.curvature import feature_scale
from ssof_core.fit.optimise.epochs import refit_epochs
from ssof_core.fit.optimise.residuals import in_each_frame
from ssof_core.fit.start.proposal import PCA_ROUNDS, sharpened, with_proposal
from ssof_core.fit.start.terms import with_first_terms
from ssof_core.model.forward import Prediction, predict
from ssof_core.model.parameters import Parameters
from ssof_core.model.problem import Problem

LEAST_LINE_DEPTH = 0.4  # A spectrum whose lines have under this share of the model's depth is of something else.
DARKEST = 0.02  # A start has no flux below this, since in black lines the logarithm is of noise.
BROAD_IN_LSF_WIDTHS = 30  # Broader structure is continuum.


class ResidualStart:
    """The default starting values: mean spectra, and then the vectors that the residuals propose."""

    restarts = True
    """Whether an order that is mostly telluric starts anew when its atmosphere gets its first feature."""

    def __init__(self, problem: Problem) -> None:
        self.simplest, self.grow = partial(mean_spectrum, problem), partial(with_proposal, problem)


def mean_spectrum(problem: Problem, velocity: np.ndarray) -> Parameters:
    """Start from the given components, and from its weighted mean spectrum for each other star."""
    given = {
        name: space.given_vectors.copy() for name, space in problem.spaces.items() if space.given_vectors is not None
    }
    stars = [name for name, space in problem.spaces.items() if space.kind == "stellar" and name not in given]
    vectors = given | {name: np.zeros((1, problem.spaces[name].grid.size)) for name in stars}
    start = Parameters(
        vectors=vectors,
        scores={name: np.zeros((problem.epoch_count, len(rows) - 1)) for name, rows in vectors.items()},
        velocity=velocity,
    )
    start = with_first_terms(problem, start)
    if given:
        levelled = refit_epochs(problem, start, _epoch_weights(problem), hold_velocities=True).parameters
        start = replace(levelled, vectors=vectors)
        for block in start.blocks():
            if is_stars_continuum(problem, block):
                share = problem.epoch_shares(problem.datasets[block.owner.dataset].star)[block.owner.epochs]
                start.values[block.key] = start.values[block.key] - share @ start.values[block.key]
    return _with_mean_templates(problem, start, stars) if stars else start


def atmosphere_first(problem: Problem, parameters: Parameters, telluric: str, stars: Sequence[str]) -> Parameters:
    """Start anew from the telluric scores alone, for the stars have taken up deep lines and would not give all back.

    The atmosphere is fitted to the log flux by itself, and each star is the mean of what that leaves.
    """
    blank = {name: np.zeros_like(parameters.vectors[name]) for name in (telluric, *stars)}
    keys = {parameters.continuum(dataset.index) for dataset in problem.datasets_of(telluric)}
    values = {key: 0 * array if key in keys else array for key, array in parameters.values.items()}
    start, space = replace(parameters, vectors=parameters.vectors | blank, values=values), problem.spaces[telluric]
    weighted, weight = in_each_frame(problem, predict(problem, start), _epoch_weights(problem))[telluric]
    log_flux = np.log(np.maximum(1 + weighted / np.maximum(weight, 1e-30), DARKEST))
    vectors, scores = _one_feature(log_flux, weight, start.scores[telluric][:, 0], problem.epoch_shares(telluric))
    start = start.with_component(telluric, np.array([sharpened(space, each) for each in vectors]), scores[:, None])
    start.vectors[telluric][1:] *= space.support * feature_scale(problem, start, telluric)
    return _with_mean_templates(problem, start, stars)


def _one_feature(
    log_flux: np.ndarray, weight: np.ndarray, scores: np.ndarray, share: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fit a template and a feature, (2, node), and its scores, (epoch,), to log spectra by alternating regressions."""
    information, total = weight * np.exp(2 * log_flux), weight.sum(axis=0, dtype=float)
    total += 1e-3 * total.mean()  # for the nodes that no pixel sees
    for left in range(PCA_ROUNDS - 1, -1, -1):
        scores = (scores - share @ scores).astype(weight.dtype)
        scores /= np.sqrt(share @ scores**2)
        mean, square = scores @ weight / total, scores**2 @ weight / total
        level, slope = np.vstack([np.ones_like(scores), scores]) @ (weight * log_flux) / total
        feature = (slope - mean * level) / (square - mean**2 + 1e-3)
        vectors = np.array([level - mean * feature, feature], weight.dtype)
        if left:  # Each epoch's level is left to its continuum.
            lines = vectors[1] - (information @ vectors[1] / (information.sum(axis=1) + 1e-30))[:, None]
            weighted = information * lines
            scores = np.vecdot(weighted, log_flux - vectors[0]) / (np.vecdot(weighted, lines) + 1e-30)
    return vectors.astype(float), scores.astype(float)


def _epoch_weights(problem: Problem) -> list[np.ndarray]:
    """Give all pixels of an epoch one weight, since the stated ones follow their own flux and favour the low ones."""
    return [(batch.weight > 0) * (batch.weight.mean(axis=1, keepdims=True)) for batch in problem.batches]


def _with_mean_templates(problem: Problem, start: Parameters, stars: Sequence[str]) -> Parameters:
    """Fill these stars' templates, in place, with the mean ratio of data to model."""
    residuals = in_each_frame(problem, predict(problem, start), _epoch_weights(problem))
    for name in stars:
        total = residuals[name].weight.sum(axis=0, dtype=float)
        mean = residuals[name].weighted.sum(axis=0, dtype=float) / (total + 1e-3 * total.mean())
        start.vectors[name][0] = np.log(np.maximum(1 + sharpened(problem.spaces[name], mean), DARKEST))
    return start


def mismatched_epochs(problem: Problem, predictions: Sequence[Prediction]) -> np.ndarray:
    """Mark the epochs that clearly lack the model's lines, as those of another star or of blank sky do.

    Left in, such a spectrum would earn a feature of its own and a velocity that means nothing.
    """
    mismatched = np.zeros(problem.epoch_count, bool)
    for batch, prediction in zip(problem.batches, predictions, strict=True):
        space = problem.spaces[batch.dataset.telluric]
        width = int(BROAD_IN_LSF_WIDTHS * space.lsf_width / space.grid.velocity_step)
        model, flux = prediction.flux, np.clip(batch.flux, 0, 1.5)
        good = (batch.weight > 0).astype(model.dtype)
        lines = good * (model - uniform_filter1d(good * model, width) / np.maximum(uniform_filter1d(good, width), 1e-3))
        power = np.maximum(np.einsum("nj,nj->n", lines, lines), 1e-30)
        depth = 1 + np.einsum("nj,nj->n", lines, flux - model) / power
        error = np.sqrt(np.einsum("nj,nj->n", lines, lines / np.maximum(batch.weight, 1e-30))) / power
        mismatched[batch.epochs] = depth + 3 * error < LEAST_LINE_DEPTH
    return mismatched
