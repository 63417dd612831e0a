"""The Gauss–Newton curvature of χ²/2, in the pieces that the preconditioner and the errors need."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ssof_core.model.forward import Prediction
from ssof_core.model.grid import log_shift
from ssof_core.model.parameters import Key, Parameters, TermBlock
from ssof_core.model.problem import Batch, Problem


@dataclass(frozen=True)
class Curvature:
    """The curvature of χ²/2. Its parts per node hold for changes of the log spectrum that are smooth over the LSF."""

    epochs: np.ndarray
    """The exact curvature in the columns of `Parameters.by_epoch`, (epoch, column, column)."""
    projection: np.ndarray
    """The weighted residuals times the model's derivative by each column of `Parameters.by_epoch`, (epoch, column)."""
    static: dict[Key, np.ndarray]
    """The curvature of each free block that exposures share: (size, size), or its row sums if per node or pixel."""
    moments: dict[str, np.ndarray]
    """Each component's information at the nodes times products of its scores, (1 + feature, 1 + feature, node)."""
    doppler: dict[str, np.ndarray]
    """A vector for each star with features. A change of its log spectrum that is orthogonal to it moves no velocity."""
    mean_shift: dict[str, int]
    """Each star's typical shift from the observer's frame, in nodes."""
    reach: int
    """The most nodes by which a star departs from that."""
    shift_moment: dict[str, np.ndarray]
    """Each atmosphere's information at the nodes, times the square of the star's departure from `mean_shift`."""


def epoch_equations(
    problem: Problem, parameters: Parameters, predictions: Sequence[Prediction], weights: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Give the normal equations of each epoch's parameters, which are `Curvature.epochs` and `.projection`."""
    size = parameters.by_epoch().shape[1]
    matrix, projection = np.zeros((problem.epoch_count, size, size)), np.zeros((problem.epoch_count, size))
    for batch, prediction, weight in zip(problem.batches, predictions, weights, strict=True):
        tangents = epoch_tangents(batch, parameters, prediction)
        rows, columns = batch.epochs, np.array(list(tangents))
        found = normal_equations(batch, prediction, weight, list(tangents.values()))
        matrix[np.ix_(rows, columns, columns)], projection[np.ix_(rows, columns)] = found
    return matrix, projection


def epoch_tangents(batch: Batch, parameters: Parameters, prediction: Prediction) -> dict[int, np.ndarray]:
    """The model's derivatives with respect to those columns of `Parameters.by_epoch` that this batch has."""
    tangents = {0: prediction.velocity_tangent}
    for name, columns in parameters.columns().items():
        for column in (
            range(columns.start, columns.stop) if name in (batch.dataset.star, batch.dataset.telluric) else ()
        ):
            tangents[column] = prediction.score_tangent(name, column - columns.start)
    for each, columns in parameters.term_columns(batch.dataset.index):
        tangents |= enumerate(prediction.block_tangents(each), columns.start)
    return tangents


def normal_equations(
    batch: Batch, prediction: Prediction, weight: np.ndarray, tangents: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Jᵀ W J, (epoch, i, j), and Jᵀ W r, (epoch, i), for these derivatives J of the model and its residuals r."""
    columns = [*tangents, batch.flux - prediction.flux]
    products = np.zeros((len(weight), len(columns), len(columns)))
    for i, tangent in enumerate(tangents):
        weighted = weight * tangent
        for k in range(i, len(columns)):
            products[:, i, k] = products[:, k, i] = np.vecdot(weighted, columns[k])
    return products[:, :-1, :-1], products[:, :-1, -1]


def static_curvature(batch: Batch, each: TermBlock, prediction: Prediction, weight: np.ndarray) -> np.ndarray:
    """One batch of epochs' share of an entry of `Curvature.static`."""
    if each.unknowns.per == "dataset":
        return normal_equations(batch, prediction, weight, list(prediction.block_tangents(each)))[0].sum(axis=0)
    return np.abs(prediction.block_cotangent(each, weight * prediction.block_tangents(each)[0]))


def information(prediction: Prediction, weight: np.ndarray) -> dict[str, np.ndarray]:
    """Sum the rows of the curvature with respect to each component's log spectra, (epoch, node)."""
    spectra = prediction.log_cotangents(weight * prediction.flux)
    return {name: np.maximum(values, np.zeros_like(values[0])) for name, values in spectra.items()}


def measure(
    problem: Problem, parameters: Parameters, predictions: Sequence[Prediction], weights: Sequence[np.ndarray]
) -> Curvature:
    """The curvature at these parameters, whose predictions are given."""
    moments = {name: np.zeros((len(v), len(v), v.shape[1])) for name, v in parameters.vectors.items()}
    static: dict[Key, np.ndarray] = {}
    stars = [name for name in parameters.vectors if problem.spaces[name].kind == "stellar"]
    doppler = {name: np.zeros(problem.spaces[name].grid.size) for name in stars if parameters.scores[name].shape[1]}
    shift_moment = {
        dataset.telluric: np.zeros(problem.spaces[dataset.telluric].grid.size) for dataset in problem.datasets
    }
    shift = np.concatenate([np.log1p(dataset.series.z_bary) for dataset in problem.datasets])
    shift = log_shift(shift, parameters.velocity) / problem.spaces[stars[0]].grid.log_step
    mean_shift = {name: round(shift[problem.epochs_of(name)].mean()) for name in stars}

    for batch, prediction, weight in zip(problem.batches, predictions, weights, strict=True):
        star, telluric = batch.dataset.star, batch.dataset.telluric
        at_nodes = information(prediction, weight)
        dtype = at_nodes[telluric].dtype
        for each in parameters.blocks(batch.dataset.index):
            if each.prior and each.unknowns.per != "exposure":
                static[each.key] = static.get(each.key, 0) + static_curvature(batch, each, prediction, weight)
        for name in moments.keys() & {star, telluric}:
            scores = np.column_stack([np.ones(len(batch.epochs)), parameters.scores[name][batch.epochs]])
            products = (scores[:, :, None] * scores[:, None, :]).reshape(len(scores), -1).astype(dtype)
            moments[name] += (products.T @ at_nodes[name]).reshape(moments[name].shape)
        shift_moment[telluric] += ((shift[batch.epochs] - mean_shift[star]) ** 2).astype(dtype) @ at_nodes[telluric]
        if star in doppler:
            doppler[star] += prediction.log_cotangents(weight * prediction.velocity_tangent)[star].sum(axis=0)

    for name, moment in moments.items():
        scale = feature_scale(problem, parameters, name)
        moment[1:] /= scale
        moment[:, 1:] /= scale
    epochs, projection = epoch_equations(problem, parameters, predictions, weights)
    reach = max(int(np.abs(shift[problem.epochs_of(name)] - mean).max()) for name, mean in mean_shift.items())
    return Curvature(epochs, projection, static, moments, doppler, mean_shift, reach, shift_moment)


def feature_scale(problem: Problem, parameters: Parameters, component: str) -> np.ndarray | float:
    """The size of a feature that changes the log spectrum by 1."""
    if problem.spaces[component].form == "linear":
        return np.maximum(np.exp(parameters.vectors[component][0]), 0.01)
    return 1.0
