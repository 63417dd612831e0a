"""Short filters along the last axis, their weights and their adjoints.

Callers compile each filter as a function of its own. Given a chain of filters in one function, XLA
fuses them and recomputes every input once per tap, which is several times slower.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import linear_call


def spline_weights(fraction: Any) -> list[Any]:
    """Cubic B-spline weights of nodes j − 1 … j + 2 at position j + fraction."""
    u, v = fraction, 1 - fraction
    return [v * v * v / 6, 2 / 3 - u * u * (1 - u / 2), 2 / 3 - v * v * (1 - v / 2), u * u * u / 6]


def spline_slopes(fraction: Any) -> list[Any]:
    """Derivatives of `spline_weights`."""
    u, v = fraction, 1 - fraction
    return [-v * v / 2, u * (1.5 * u - 2), v * (2 - 1.5 * v), u * u / 2]


def _views(values: Array, count: int) -> list[Array]:
    """values[..., j + t] for each tap t, over the j at which every tap exists."""
    size = values.shape[-1] - count + 1
    return [values[..., t : t + size] for t in range(count)]


def zero_ends(values: Array, first: int, count: int) -> Array:
    """XLA would fuse a `pad` into the filter before it, and then work out that filter's weights anew at each node."""
    before, after = (jnp.zeros((len(values), size), values.dtype) for size in (-first, count - 1 + first))
    return jnp.concatenate([before, values, after], axis=1)


def weighted_sum(taps: Sequence[Array], values: Array) -> Array:
    """y[j] = Σ_t taps[t] × values[j + t]; shorter than `values` by the number of taps less one."""
    return reduce(jnp.add, map(jnp.multiply, taps, _views(values, len(taps))))


def correlate(weights: Callable[..., Sequence[Array]], values: Array, first: int, count: int, *fields: Array) -> Array:
    """y[j] = Σ_t weights(fields[j])[t] × values[j + first + t], and 0 at ends where a tap is missing."""
    size = values.shape[-1] - count + 1
    taps = weights(*(field[..., -first : size - first] for field in fields))
    return zero_ends(weighted_sum(taps, values), first, count)


def correlate_adjoint(
    weights: Callable[..., Sequence[Array]], values: Array, first: int, count: int, *fields: Array
) -> Array:
    """The transpose of `correlate`, for values that vanish within two filter lengths of the ends."""
    back = -(first + count - 1)
    views = zip(_views(values, count), *(_views(field, count) for field in fields), strict=True)
    terms = (weights(*there)[count - 1 - t] * view for t, (view, *there) in enumerate(views))
    return zero_ends(reduce(jnp.add, terms), back, count)


def fixed_filter(values: Array, taps: Sequence[float], stride: int) -> Array:
    """Filter (row, node) with centred taps that lie `stride` nodes apart. It gives 0 at ends where a tap is missing.

    Its adjoint is declared, for values that vanish near the ends, since the one that JAX derives is far slower.
    """
    reach = stride * (len(taps) // 2)

    def apply(taps: Sequence[float], _: None, values: Array) -> Array:
        terms = (tap * view for tap, view in zip(taps, _views(values, 2 * reach + 1)[::stride], strict=True) if tap)
        return zero_ends(reduce(jnp.add, terms), -reach, 2 * reach + 1)

    return linear_call(partial(apply, taps), partial(apply, taps[::-1]), None, values)


def cut_rows(values: Array, start: Array, size: int) -> Array:
    """values[n, start[n] : start[n] + size] for each row n."""
    return jax.vmap(lambda row, at: lax.dynamic_slice(row, (at,), (size,)))(values, start)


def paste_rows(values: Array, start: Array, size: int) -> Array:
    """The transpose of `cut_rows`: rows of `size` zeros, each with its values put in at its start."""

    def paste(n: Array, rows: Array) -> Array:
        return lax.dynamic_update_slice(rows, values[n][None], (n, start[n].astype(n.dtype)))

    return lax.fori_loop(jnp.int32(0), jnp.int32(len(values)), paste, jnp.zeros((len(values), size), values.dtype))


def row_dot(left: Any, right: Any) -> Any:
    return np.vecdot(np.asarray(left), np.asarray(right))


def times(left: Any, right: Any) -> Any:
    """The product, in NumPy, which is as fast as XLA at so little and has nothing to compile."""
    return np.asarray(left) * np.asarray(right)


def transposed_taps(taps: np.ndarray) -> np.ndarray:
    """The centred taps, shaped (tap, …, node), of the transposed filter."""
    half = len(taps) // 2
    return np.stack([np.roll(taps[-1 - t], half - t, axis=-1) for t in range(len(taps))])


def staggered(taps: np.ndarray) -> np.ndarray:
    """Taps with spare nodes at the end. Rows that lie a power of two apart evict each other from the CPU's cache."""
    return np.pad(taps, [(0, 0), (0, 0), (0, 80)])


@jax.jit
def blur(taps: Array, values: Array) -> Array:
    """Filter with centred taps, shaped (tap, row or 1, node or more)."""
    half = len(taps) // 2
    return zero_ends(weighted_sum(list(taps[..., half : values.shape[1] - half]), values), -half, len(taps))
