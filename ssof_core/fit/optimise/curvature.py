"""The Gauss–Newton curvature of χ²/2, in the pieces that the preconditioner and the errors need."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jax import Array
from scipy.ndimage import uniform_filter1d

from ssof_core.model.forward import Prediction
from ssof_core.model.layout import log_shift
from ssof_core.model.parameters import Parameters
from ssof_core.model.problem import Block, Problem


@dataclass(frozen=True)
class Curvature:
    """All but `epochs` hold for changes of the log spectrum that are smooth over the LSF."""

    epochs: np.ndarray
    """(epoch, column, column), exact, in the columns of `Parameters.by_epoch`."""
    moments: dict[str, np.ndarray]
    """Per component, (1 + feature, 1 + feature, node): information at each node times products of scores."""
    doppler: dict[str, np.ndarray]
    """Per star with features: a change of its log spectrum that is orthogonal to this moves no velocity."""
    mean_shift: dict[str, int]
    """Per star: its typical shift from the observer's frame, in nodes."""
    shift_moment: dict[str, np.ndarray]
    """Per atmosphere: information at each node times the squared departure from that shift."""


def epoch_curvature(
    problem: Problem, parameters: Parameters, predictions: Sequence[Prediction], weights: Sequence[Array]
) -> np.ndarray:
    """`Curvature.epochs` alone."""
    size = parameters.by_epoch().shape[1]
    curvature = np.zeros((problem.epoch_count, size, size))
    for block, prediction, weight in zip(problem.blocks, predictions, weights, strict=True):
        _fill_epochs(curvature, block, parameters, prediction, weight)
    return curvature


def _fill_epochs(out: np.ndarray, block: Block, parameters: Parameters, prediction: Prediction, weight: Array) -> None:
    dataset, places = block.dataset, parameters.columns()
    tangents = {0: prediction.velocity_tangent}
    for name in places.keys() & {dataset.star, dataset.telluric}:
        for feature, column in enumerate(range(places[name].start, places[name].stop)):
            tangents[column] = prediction.score_tangent(name, feature)
    basis, count = np.asarray(dataset.continuum_basis), block.count
    columns = np.r_[sorted(tangents), out.shape[1] - len(basis) : out.shape[1]]

    root = np.sqrt(np.asarray(weight)[:count])
    jacobian = np.empty((count, len(columns), root.shape[1]), root.dtype)
    for place, column in enumerate(sorted(tangents)):
        np.multiply(np.asarray(tangents[column])[:count], root, out=jacobian[:, place])
    np.multiply((np.asarray(prediction.flux)[:count] * root)[:, None], basis, out=jacobian[:, len(tangents) :])
    out[np.ix_(block.epochs[:count], columns, columns)] = jacobian @ jacobian.transpose(0, 2, 1)


def information(prediction: Prediction, weight: Array) -> dict[str, np.ndarray]:
    """Per component, (epoch, node): the row sums of the curvature with respect to its log spectra."""
    spectra = prediction.log_cotangents(weight * prediction.flux)
    return {name: np.maximum(np.asarray(values), 0) for name, values in spectra.items()}


def measure(
    problem: Problem, parameters: Parameters, predictions: Sequence[Prediction], weights: Sequence[Array]
) -> Curvature:
    """The curvature at these parameters, whose predictions are given."""
    moments = {name: np.zeros((len(v), len(v), v.shape[1])) for name, v in parameters.vectors.items()}
    stars = [name for name in parameters.vectors if problem.spaces[name].kind == "stellar"]
    doppler = {name: np.zeros(problem.spaces[name].grid.size) for name in stars if parameters.scores[name].shape[1]}
    shift_moment = {
        dataset.telluric: np.zeros(problem.spaces[dataset.telluric].grid.size) for dataset in problem.datasets
    }
    shift = np.concatenate([np.log1p(dataset.series.z_bary) for dataset in problem.datasets])
    shift = log_shift(shift, parameters.velocity) / problem.spaces[stars[0]].grid.log_step
    mean_shift = {name: round(shift[problem.epochs_of(name)].mean()) for name in stars}

    for block, prediction, weight in zip(problem.blocks, predictions, weights, strict=True):
        star, telluric = block.dataset.star, block.dataset.telluric
        at_nodes = information(prediction, weight)
        dtype = at_nodes[telluric].dtype
        for name in moments.keys() & {star, telluric}:
            scores = np.column_stack([np.ones(len(block.epochs)), parameters.scores[name][block.epochs]])
            products = (scores[:, :, None] * scores[:, None, :]).reshape(len(scores), -1).astype(dtype)
            moments[name] += (products.T @ at_nodes[name]).reshape(moments[name].shape)
        shift_moment[telluric] += ((shift[block.epochs] - mean_shift[star]) ** 2).astype(dtype) @ at_nodes[telluric]
        if star in doppler:
            doppler[star] += np.asarray(prediction.log_cotangents(weight * prediction.velocity_tangent)[star]).sum(0)

    # A pixel ties together the whole stretch between its place in the two frames.
    reach = int(np.ptp(shift))
    shift_moment = {name: np.maximum(uniform_filter1d(values, reach + 1), 0) for name, values in shift_moment.items()}
    for name, moment in moments.items():
        scale = feature_scale(problem, parameters, name)
        moment[1:] /= scale
        moment[:, 1:] /= scale
    return Curvature(
        epoch_curvature(problem, parameters, predictions, weights), moments, doppler, mean_shift, shift_moment
    )


def feature_scale(problem: Problem, parameters: Parameters, component: str) -> np.ndarray | float:
    """The size of a feature that changes the log spectrum by 1."""
    if problem.spaces[component].form == "linear":
        return np.maximum(np.exp(parameters.vectors[component][0]), 0.01)
    return 1.0
