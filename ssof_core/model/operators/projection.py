"""From the star's and the atmosphere's log spectra to pixel values, multiplying before the LSF.

The grid is no coarser than the narrowest pixel, so each pixel has a node of its own, its *slot*: the one
just to its blue. Data and model are both held by slot, and nothing is gathered or scattered.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from ssof_core.model.operators.stencils import (
    blur,
    correlate,
    correlate_adjoint,
    row_dot,
    spline_slopes,
    spline_weights,
    weighted_sum,
)


class Projection(Protocol):
    """The instrument's view of a block of epochs. All arrays are (epoch, node)."""

    def forward(self, star: Array, fraction: Array, telluric: Array) -> tuple[Array, Any]:
        """The model by slot, and a memo for the derivatives.

        Observer node j sees the star at node j + 1 + fraction of `star`, which is three nodes longer than `telluric`.
        """

    def adjoint(self, memo: Any, cotangent: Array) -> tuple[Array, Array, Array]:
        """Pull a derivative with respect to the model back to `star`, `fraction` and `telluric`."""

    def tangent(self, memo: Any, star: Array | None, fraction: Array | None, telluric: Array | None) -> Array:
        """The change of the model for small changes of these."""


class _Memo(NamedTuple):
    star: Array
    fraction: Array
    seen: Array


@dataclass(frozen=True)
class HighResolution:
    """Shift the star as a cubic B-spline, multiply on the grid, blur, and read the result at the pixels."""

    taps: Array
    transposed_taps: Array
    pixel_fraction: Array
    """How far past its slot each pixel's centre lies."""

    def forward(self, star: Array, fraction: Array, telluric: Array) -> tuple[Array, _Memo]:
        seen = _seen(star, fraction, telluric)
        return self._record(seen), _Memo(star, fraction, seen)

    def adjoint(self, memo: _Memo, cotangent: Array) -> tuple[Array, Array, Array]:
        telluric = blur(self.transposed_taps, _sample_adjoint(self.pixel_fraction, cotangent)) * memo.seen
        return _shift_adjoint(telluric, memo.fraction), row_dot(telluric, _slope(memo.star, memo.fraction)), telluric

    def tangent(self, memo: _Memo, star: Array | None, fraction: Array | None, telluric: Array | None) -> Array:
        changes = [] if telluric is None else [telluric]
        if star is not None:
            changes.append(_shift(star, memo.fraction))
        if fraction is not None:
            changes.append(_slope(memo.star, memo.fraction) * fraction)
        return self._record(memo.seen * sum(changes[1:], changes[0]))

    def _record(self, spectrum: Array) -> Array:
        return _sample(self.pixel_fraction, blur(self.taps, spectrum))


@jax.jit
def _shift(star: Array, fraction: Array) -> Array:
    return weighted_sum(spline_weights(fraction), star)


@jax.jit
def _shift_adjoint(cotangent: Array, fraction: Array) -> Array:
    return jnp.pad(weighted_sum(spline_weights(fraction)[::-1], cotangent), [(0, 0), (3, 3)])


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
