"""The loops over nodes, in NumPy: what each means, and what runs where compiled.cpp could not be built.

Arrays are (row, node), and one row may stand for many equal ones. Whatever lies beyond a row's ends counts as zero.
Each loop works in the precision of its first argument.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_solve_banded, cholesky_banded

STRAIGHT, CUBIC = 1, 3  # the degrees that a spline may have


def spline_weights(fraction: Any) -> list[Any]:
    """Cubic B-spline weights of nodes j − 1 … j + 2 at position j + fraction."""
    u, v = fraction, 1 - fraction
    return [v * v * v / 6, 2 / 3 - u * u * (1 - u / 2), 2 / 3 - v * v * (1 - v / 2), u * u * u / 6]


def spline_slopes(fraction: Any) -> list[Any]:
    """Derivatives of `spline_weights`."""
    u, v = fraction, 1 - fraction
    return [-v * v / 2, u * (1.5 * u - 2), v * (2 - 1.5 * v), u * u / 2]


def correlate(values: np.ndarray, taps: ArrayLike, first: ArrayLike, size: int) -> np.ndarray:
    """y[n, j] = Σ_t taps[n, t] × values[n, first[n] + j + t] for `size` values of j. `first` is (row, 1)."""
    values, taps = np.atleast_2d(values, np.asarray(taps, values.dtype))
    (rows, _), count = np.broadcast_shapes((len(values), 1), (len(taps), 1), np.shape(first)), taps.shape[1]
    window = np.zeros((rows, size + count), values.dtype)
    for n, start in enumerate(np.broadcast_to(first, (rows, 1))[:, 0]):
        part = values[n % len(values), max(start, 0) : max(start + size + count, 0)]
        window[n, max(-start, 0) :][: len(part)] = part
    return reduce(np.add, (taps[:, [t]] * window[:, t : t + size] for t in range(count)))


def blur(values: np.ndarray, taps: np.ndarray, transposed: bool) -> np.ndarray:
    """Filter with an odd number of centred taps that change from node to node, shaped (row, tap × node)."""
    size = values.shape[1]
    by_tap = taps.astype(values.dtype, copy=False).reshape(len(taps), -1, size).swapaxes(0, 1)
    half = len(by_tap) // 2
    if not transposed:
        padded = np.pad(values, [(0, 0), (half, half)])
        return reduce(np.add, (tap * padded[:, t : t + size] for t, tap in enumerate(by_tap)))
    padded = np.zeros((len(values), size + 2 * half), values.dtype)
    for t, tap in enumerate(by_tap):
        padded[:, t : t + size] += tap * values
    return padded[:, half : half + size]


def gather(values: np.ndarray, place: np.ndarray) -> np.ndarray:
    """y[n, j] = values[n, place[n, j]]."""
    return np.take_along_axis(np.pad(values, [(0, 0), (0, 1)]), place.clip(-1, values.shape[1]), axis=1)


def _weights(position: np.ndarray, slopes: bool, degree: int) -> list[Any]:
    fraction = position - np.floor(position)
    if degree == STRAIGHT:
        return [0, -1, 1, 0] if slopes else [0, 1 - fraction, fraction, 0]
    return (spline_slopes if slopes else spline_weights)(fraction)


def _first_nodes(position: np.ndarray) -> np.ndarray:
    """Of the four about each position, in the flattened rows once each has four zeros at either end."""
    rows, size = position.shape
    node = np.clip(np.arange(size) + np.nan_to_num(np.floor(position)) + 3, 0, size + 4).astype(int)
    return node + (size + 8) * np.arange(rows)[:, None]


def interpolate(values: np.ndarray, position: np.ndarray, slopes: bool, degree: int) -> np.ndarray:
    """The B-spline with these coefficients at j + position[n, j], or its slope there."""
    padded, first = np.pad(values, [(0, 0), (4, 4)]).ravel(), _first_nodes(position)
    weights = _weights(position.astype(values.dtype), slopes, degree)
    return reduce(np.add, (weight * padded[t:].take(first) for t, weight in enumerate(weights)))


def spread(values: np.ndarray, position: np.ndarray, degree: int) -> np.ndarray:
    """The transpose of `interpolate`."""
    first, size = _first_nodes(position).ravel(), values.size + 8 * len(values)
    weights = _weights(position, False, degree)
    padded = reduce(np.add, (np.bincount(first + t, (each * values).ravel(), size) for t, each in enumerate(weights)))
    return padded.reshape(len(values), -1)[:, 4:-4].astype(values.dtype)


def exponential(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """exp(left + right), kept finite and above zero even in a wild trial step."""
    return np.exp(np.clip(np.add(left, right, dtype=left.dtype), -60, 20))


def sum_of_products(precision: np.dtype, terms: Sequence[Sequence[Any]], rows: int, size: int) -> np.ndarray:
    """Σ over the terms of the product of each one's factors, summed along any axis where the result has length 1."""
    whole = np.broadcast_shapes((rows, size), *(np.shape(factor) for term in terms for factor in term))
    total = np.zeros(whole, precision)
    for term in terms:
        total += reduce(np.multiply, (np.asarray(factor, precision) for factor in term), precision.type(1))
    return total.sum(axis=tuple(axis for axis, length in enumerate((rows, size)) if length == 1), keepdims=True)


def weighted_products(weight: np.ndarray, columns: Sequence[np.ndarray]) -> np.ndarray:
    """Σ_j weight[n, j] × columns[i][n, j] × columns[k][n, j], shaped (n, i × k), in double precision."""
    products = np.zeros((len(weight), len(columns), len(columns)))
    for i, column in enumerate(columns):
        weighted = weight * column
        for k in range(i, len(columns)):
            products[:, i, k] = products[:, k, i] = np.vecdot(weighted, columns[k])
    return products.reshape(len(weight), -1)


def factor_banded(matrix: np.ndarray) -> np.ndarray:
    """The Cholesky factor L of H, given as matrix[j, k] = H[j + k, j] and returned likewise."""
    inside = np.arange(len(matrix))[:, None] + np.arange(matrix.shape[1]) < len(matrix)
    return cholesky_banded(np.where(inside, matrix, 0).T, lower=True, check_finite=False).T


def solve_banded(factor: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """H⁻¹ vector, as one row, given what `factor_banded` made of H."""
    return cho_solve_banded((factor.T, True), vector, check_finite=False)[None]
