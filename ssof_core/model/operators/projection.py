"""From the star's and the atmosphere's log spectra to pixel values, multiplying before the LSF.

The grid is no coarser than the narrowest pixel, so each pixel has a node of its own, its *slot*: the one
just to its blue. Data and model are both held by slot, and nothing is gathered or scattered.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssof_core.model.operators.stencils import (
    blur,
    correlate,
    correlate_adjoint,
    cut_rows,
    row_dot,
    spline_slopes,
    spline_weights,
    times,
    weighted_sum,
    zero_ends,
)
from ssof_core.model.operators.tape import Changes, Linear, Tape, Traced

LARGEST_SLICE, DISPLACED_REACH = 16, 2  # nodes
WIDE_TAPS = range(-1 - DISPLACED_REACH, 3 + DISPLACED_REACH)

Stage = Callable[..., Hashable]
"""Given a stage and the names of its inputs, applies its terms and names the result. With no inputs: has it any?"""


class Projection(Protocol):
    """The instrument's view of a block of epochs."""

    def record(self, tape: Tape, star: Hashable, fraction: Hashable, telluric: Hashable, stage: Stage) -> Hashable:
        """Put on the tape the model by slot, from the log spectra with these names. All are (epoch, node).

        Observer node j sees the star at node j + 1 + fraction of `star`, which is three nodes longer than `telluric`.
        """


@dataclass(frozen=True)
class HighResolution:
    """Shift the star as a cubic B-spline, multiply on the grid, blur, and read the result at the pixels."""

    taps: Array
    transposed_taps: Array
    pixel_fraction: Array
    """How far past its slot each pixel's centre lies."""
    step: float
    """m/s from one node to the next."""

    def record(self, tape: Tape, star: Hashable, fraction: Hashable, telluric: Hashable, stage: Stage) -> Hashable:
        if stage("light"):
            light = tape.apply("light", _Product(), star, fraction, "zero")
            transmission = tape.apply("transmission", _EXPONENTIAL, telluric)
            seen = tape.apply("seen", _Multiply(), stage("light", light, transmission), transmission)
        else:
            seen = tape.apply("seen", _Product(), star, fraction, telluric)
        blurred = tape.apply("blurred", Linear(partial(blur, self.taps), partial(blur, self.transposed_taps)), seen)
        blurred = stage("lsf", blurred)
        if stage("pixels"):
            return tape.apply("sampled", _Displaced(self.pixel_fraction, self.step), blurred, stage("pixels", "zero"))
        sample = Linear(partial(_sample, self.pixel_fraction), partial(_sample_adjoint, self.pixel_fraction))
        return tape.apply("sampled", sample, blurred)


class _Product:
    """exp(star, shifted by a fraction of a node, + telluric)."""

    def forward(self, star: Array, fraction: Array, telluric: Array) -> tuple[Array, Any]:
        seen = _seen(star, fraction, telluric)
        return seen, (star, fraction, seen)

    def adjoint(self, memo: Any, cotangent: Array, wanted: tuple[bool, ...]) -> Changes:
        star, fraction, seen = memo
        log = times(cotangent, seen)
        return _shift_adjoint(log, fraction), row_dot(log, _slope(star, fraction))[:, None] if wanted[1] else None, log

    def tangent(self, memo: Any, *changes: Array | None) -> Array:
        (star, fraction, seen), (of_star, of_fraction, of_telluric) = memo, changes
        logs: list[Any] = [] if of_telluric is None else [of_telluric]
        if of_star is not None:
            logs.append(_shift(of_star, fraction))
        if of_fraction is not None:
            logs.append(times(_slope(star, fraction), of_fraction))
        return times(seen, reduce(np.add, logs))


@dataclass(frozen=True)
class _Displaced:
    """Reads a blurred spectrum at pixels that lie off their wavelengths.

    Whole nodes of each epoch's mean displacement are taken by a slice. The rest may reach `DISPLACED_REACH` nodes.
    """

    pixel_fraction: Array
    step: float

    def forward(self, blurred: Array, displacement: Array) -> tuple[Array, Any]:
        start, position = _split(np.asarray(self.pixel_fraction), np.asarray(displacement) / self.step)
        moved = _move(blurred, start)
        return _read(position, moved), (start, position, np.asarray(_read_slope(position, moved)) / self.step)

    def adjoint(self, memo: Any, cotangent: Array, wanted: tuple[bool, ...]) -> Changes:
        start, position, slope = memo
        return _move(_read_adjoint(position, cotangent), 2 * LARGEST_SLICE - start), times(cotangent, slope)

    def tangent(self, memo: Any, *changes: Array | None) -> Array:
        (start, position, slope), (blurred, displacement) = memo, changes
        parts = [] if displacement is None else [times(slope, displacement)]
        if blurred is not None:
            parts.append(_read(position, _move(blurred, start)))
        return reduce(np.add, parts)


class _Multiply:
    def forward(self, left: Array, right: Array) -> tuple[Array, Any]:
        return times(left, right), (right, left)

    def adjoint(self, memo: Any, cotangent: Array, wanted: tuple[bool, ...]) -> Changes:
        return [times(cotangent, other) for other in memo]

    def tangent(self, memo: Any, *changes: Array | None) -> Array:
        return reduce(np.add, [times(*pair) for pair in zip(changes, memo, strict=True) if pair[0] is not None])


_EXPONENTIAL = Traced(lambda log: jnp.exp(jnp.minimum(log, 20.0)))


def _split(pixel_fraction: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    whole = np.clip(np.round(np.nan_to_num(nodes.mean(axis=1, keepdims=True))), -LARGEST_SLICE, LARGEST_SLICE)
    rest = np.clip(nodes - whole, -DISPLACED_REACH, DISPLACED_REACH)
    return whole[:, 0].astype(np.int32) + LARGEST_SLICE, pixel_fraction + rest


@jax.jit
def _move(values: Array, start: Array) -> Array:
    return cut_rows(jnp.pad(values, [(0, 0), (LARGEST_SLICE, LARGEST_SLICE)]), start, values.shape[1])


def _wide_weights(position: Array) -> list[Array]:
    distances = (jnp.abs(position - tap) for tap in WIDE_TAPS)
    return [(jnp.maximum(2 - each, 0) ** 3 - 4 * jnp.maximum(1 - each, 0) ** 3) / 6 for each in distances]


@jax.jit
def _read(position: Array, values: Array) -> Array:
    return correlate(_wide_weights, values, WIDE_TAPS[0], len(WIDE_TAPS), position)


@jax.jit
def _read_slope(position: Array, values: Array) -> Array:
    return jax.jvp(lambda at: _read(at, values), (position,), (jnp.ones_like(position),))[1]


@jax.jit
def _read_adjoint(position: Array, cotangent: Array) -> Array:
    return correlate_adjoint(_wide_weights, cotangent, WIDE_TAPS[0], len(WIDE_TAPS), position)


@jax.jit
def _shift(star: Array, fraction: Array) -> Array:
    return weighted_sum(spline_weights(fraction), star)


@jax.jit
def _shift_adjoint(cotangent: Array, fraction: Array) -> Array:
    return zero_ends(weighted_sum(spline_weights(fraction)[::-1], cotangent), -3, 7)


@jax.jit
def _slope(star: Array, fraction: Array) -> Array:
    return weighted_sum(spline_slopes(fraction), star)


@jax.jit
def _seen(star: Array, fraction: Array, telluric: Array) -> Array:
    return jnp.exp(jnp.minimum(_shift(star, fraction) + telluric, 20.0))  # a wild trial step must stay finite


@jax.jit
def _sample(pixel_fraction: Array, blurred: Array) -> Array:
    return correlate(spline_weights, blurred, -1, 4, pixel_fraction)


@jax.jit
def _sample_adjoint(pixel_fraction: Array, cotangent: Array) -> Array:
    return correlate_adjoint(spline_weights, cotangent, -1, 4, pixel_fraction)
