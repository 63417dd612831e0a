"""Matérn 5/2 Gaussian-process interpolation in O(n), by a Kalman filter and a Bryson–Frazier smoother.

Distances are in units of length / √5. The state is the process, at unit variance, and its first two derivatives.
Vectors and matrices are lists of arrays over epochs: XLA fuses their products, and is slow at batches of 3 × 3.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

STATIONARY = ((1.0, 0.0, -1 / 3), (0.0, 1 / 3, 0.0), (-1 / 3, 0.0, 1.0))  # the state's prior covariance
EPOCHS_AT_ONCE = 16  # bounds the memory, and lets series of any length share compiled code

_Vector = Sequence[Array]
_Matrix = Sequence[_Vector]
_PAIRS = [(row, column) for row in range(3) for column in range(row, 3)]


class Posterior(NamedTuple):
    """Shaped (epoch, node)."""

    mean: np.ndarray
    variance: np.ndarray


def interpolate(
    position: np.ndarray, values: np.ndarray, variance: np.ndarray, nodes: np.ndarray, length: float, prior: float
) -> Posterior:
    """Condition a process of mean 0 and variance `prior` on each epoch's pixels, and evaluate it at the nodes.

    `position`, `values` and `variance` are (epoch, pixel). A pixel of infinite variance is ignored, whatever its value.
    """
    scale, epochs = np.sqrt(5) / length, len(position)
    if np.any(np.diff(position, axis=1) < 0):
        order = np.argsort(position, axis=1)
        position, values, variance = (np.take_along_axis(array, order, 1) for array in (position, values, variance))
    position, nodes = (position - nodes[0]) * scale, (nodes - nodes[0]) * scale
    # An empty pixel beyond each end puts every node between two pixels.
    ends = min(position.min(), nodes.min()) - 1, max(position.max(), nodes.max()) + 1
    position = np.pad(position, [(0, 0), (1, 1)], constant_values=[(0, 0), ends])
    values = np.pad(np.where(np.isfinite(variance), values, 0.0), [(0, 0), (1, 1)]).astype(float)
    precision = np.pad(prior / variance.astype(float), [(0, 0), (1, 1)])
    left = np.array([np.searchsorted(row, nodes) - 1 for row in position])

    mean, spread = np.empty((2, epochs, len(nodes)))
    with jax.enable_x64():
        for first in range(0, epochs, EPOCHS_AT_ONCE):
            rows = np.minimum(np.arange(first, first + EPOCHS_AT_ONCE), epochs - 1)
            filtered, adjoint = _smooth(position[rows].T, values[rows].T, precision[rows].T)
            found = _at_nodes(position[rows].T, filtered, adjoint, nodes, left[rows].T)
            mean[rows], spread[rows] = (np.asarray(array).T for array in found)
    return Posterior(mean, prior * np.clip(spread, np.finfo(float).eps, 1))


def _transition(step: Array) -> _Matrix:
    decay, half = jnp.exp(-step), step**2 / 2
    rows = (
        (1 + step + half, step + 2 * half, half),
        (-half, 1 + step - 2 * half, step - half),
        (half - step, 2 * half - 3 * step, 1 - 2 * step + half),
    )
    return [[decay * entry for entry in row] for row in rows]


def _dot(left: _Vector, right: _Vector) -> Array:
    return left[0] * right[0] + left[1] * right[1] + left[2] * right[2]


def _times(matrix: _Matrix, vector: _Vector) -> list[Array]:
    return [_dot(row, vector) for row in matrix]


def _pack(vector: _Vector, symmetric: _Matrix) -> Array:
    return jnp.stack([*vector, *(symmetric[row][column] for row, column in _PAIRS)])


def _unpack(packed: Array | _Vector) -> tuple[_Vector, _Matrix]:
    return list(packed[:3]), [[packed[3 + _PAIRS.index((min(i, j), max(i, j)))] for j in range(3)] for i in range(3)]


def _carry(matrix: _Matrix, packed: Array) -> tuple[list[Array], _Matrix]:
    """A v and A M Aᵀ."""
    vector, symmetric = _unpack(packed)
    return _times(matrix, vector), [_times(matrix, _times(symmetric, row)) for row in matrix]


@jax.jit
def _smooth(position: Array, values: Array, precision: Array) -> tuple[Array, Array]:
    """Two packed states by (pixel, entry, epoch), from arrays by (pixel, epoch).

    The filtered one is the mean, and the covariance less the prior's, given the pixels up to this one. The adjoint is
    the slope and curvature of the log likelihood of this and later pixels with respect to the predicted mean.
    """

    def forward(state: Array, pixel: _Vector) -> tuple[Array, tuple[Array, Array]]:
        step, value, weight = pixel
        mean, excess = _carry(_transition(step), state)
        cross = [excess[0][i] + STATIONARY[0][i] for i in range(3)]
        inverse_variance = weight / (1 + weight * cross[0])
        innovation = inverse_variance * (value - mean[0])  # over its variance
        state = _pack(
            [mean[i] + cross[i] * innovation for i in range(3)],
            [[excess[i][j] - inverse_variance * cross[i] * cross[j] for j in range(3)] for i in range(3)],
        )
        return state, (state, jnp.stack([innovation, inverse_variance, *cross]))

    def backward(state: Array, pixel: _Vector) -> tuple[Array, Array]:
        step, (innovation, inverse_variance, *cross) = pixel
        transition = _transition(step)
        first = [row[0] - inverse_variance * _dot(row, cross) for row in transition]
        slope, curvature = _carry([first, *([row[i] for row in transition] for i in (1, 2))], state)
        state = (
            _pack(slope, curvature) + jnp.eye(9)[0, :, None] * innovation + jnp.eye(9)[3, :, None] * inverse_variance
        )
        return state, state

    steps = jnp.pad(jnp.diff(position, axis=0), [(1, 1), (0, 0)])
    nothing = jnp.zeros((9, position.shape[1]))
    filtered, updates = jax.lax.scan(forward, nothing, (steps[:-1], values, precision))[1]
    return filtered, jax.lax.scan(backward, nothing, (steps[1:], updates), reverse=True)[1]


@jax.jit
def _at_nodes(position: Array, filtered: Array, adjoint: Array, nodes: Array, left: Array) -> tuple[Array, Array]:
    """Predict each node from the pixel on its left, and correct it with the adjoint of the pixel on its right."""

    def at(array: Array, pixel: Array) -> Array:
        return jnp.take_along_axis(array, pixel, axis=0, mode="clip")

    mean, excess = _unpack([at(filtered[:, entry], left) for entry in range(9)])
    slope, curvature = _unpack([at(adjoint[:, entry], left + 1) for entry in range(9)])
    arrive = _transition(nodes[:, None] - at(position, left))
    cross = _times(arrive, _times(excess, arrive[0]))
    cross = [cross[i] + STATIONARY[0][i] for i in range(3)]
    onward = _times(_transition(at(position, left + 1) - nodes[:, None]), cross)
    return _dot(arrive[0], mean) + _dot(onward, slope), cross[0] - _dot(onward, _times(curvature, onward))
