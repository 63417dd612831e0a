"""The paper's projection: sample star and atmosphere at the pixels, multiply there, then apply a sparse LSF."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ssof_core.data.errors import OrderError
from ssof_core.model.operators.projection import Stage
from ssof_core.model.operators.stencils import blur, correlate, correlate_adjoint, row_dot
from ssof_core.model.operators.tape import Changes, Tape

GRID_STAGES = ("light", "lsf", "pixels")  # these need the product on the grid


class Sampler(NamedTuple):
    """Reads a spectrum that is linear between its nodes, at a point or averaged over a pixel."""

    top_hat: bool
    reach: int
    """Half a pixel, in whole nodes."""

    @property
    def taps(self) -> range:
        return range(-self.reach, self.reach + 3)

    def weights(self, position: Array, width: Array) -> list[Array]:
        """For a position up to two nodes past the slot."""
        if not self.top_hat:
            return [jnp.maximum(1 - jnp.abs(position - tap), 0) for tap in self.taps]
        return [(_area(position - tap + width / 2) - _area(position - tap - width / 2)) / width for tap in self.taps]

    def slopes(self, position: Array, width: Array) -> list[Array]:
        if not self.top_hat:
            below = jnp.floor(position)
            return [(below == tap - 1).astype(position.dtype) - (below == tap) for tap in self.taps]
        return jax.jvp(lambda at: self.weights(at, width), (position,), (jnp.ones_like(position),))[1]


def _area(x: Array) -> Array:
    """Under the unit triangle, from its middle to x."""
    x = jnp.clip(x, -1, 1)
    return x - x * jnp.abs(x) / 2


class _Memo(NamedTuple):
    star: Array
    telluric: Array
    position: Array
    star_pixels: Array
    telluric_pixels: Array


@dataclass(frozen=True)
class PixelProduct:
    """A `Projection`. The LSF acts along the pixels, so the product is gathered from its slots and back."""

    star_sampler: Sampler
    telluric_sampler: Sampler
    pixel_fraction: Array
    pixel_width: Array
    """In nodes."""
    slot_of_pixel: Array
    pixel_of_slot: Array
    """A missing partner is the last node or the first pixel, where there is never any flux."""
    taps: Array
    transposed_taps: Array
    gain: Array
    """By slot: makes up for the light that the LSF would take from beyond the order's ends."""
    clear_sky: bool = False
    """Whether the model has no atmosphere. Sampling one is a third of the work."""

    def record(self, tape: Tape, star: Hashable, fraction: Hashable, telluric: Hashable, stage: Stage) -> Hashable:
        if any(map(stage, GRID_STAGES)):
            raise OrderError('a term that changes the light, the LSF or the pixels needs product = "high-resolution"')
        clear_sky = tape.values[telluric] is tape.values.get("zero")
        return tape.apply("sampled", replace(self, clear_sky=clear_sky), star, fraction, telluric)

    def forward(self, star: Array, fraction: Array, telluric: Array) -> tuple[Array, _Memo]:
        star, telluric, position = _flux(star[:, 1:-2]), _flux(telluric), self.pixel_fraction + fraction
        telluric_pixels = telluric if self.clear_sky else self._telluric(telluric)
        memo = _Memo(star, telluric, position, self._star(star, position), telluric_pixels)
        return self._record(memo.star_pixels * memo.telluric_pixels), memo

    def adjoint(self, memo: _Memo, cotangent: Array, wanted: tuple[bool, ...]) -> Changes:
        along_pixels = blur(self.transposed_taps, _gather(cotangent * self.gain, self.slot_of_pixel))
        product = _gather(along_pixels, self.pixel_of_slot) * (self.pixel_of_slot > 0)
        on_star = product * memo.telluric_pixels
        star = _spread(self.star_sampler, on_star, memo.position, self.pixel_width) * memo.star
        telluric = None
        if wanted[2]:
            on_telluric = product * memo.star_pixels
            telluric = (
                _spread(self.telluric_sampler, on_telluric, self.pixel_fraction, self.pixel_width) * memo.telluric
            )
        return jnp.pad(star, [(0, 0), (1, 2)]), row_dot(on_star, self._slope(memo))[:, None], telluric

    def tangent(self, memo: _Memo, star: Array | None, fraction: Array | None, telluric: Array | None) -> Array:
        changes = [] if telluric is None else [self._telluric(memo.telluric * telluric) * memo.star_pixels]
        if star is not None:
            changes.append(self._star(memo.star * star[:, 1:-2], memo.position) * memo.telluric_pixels)
        if fraction is not None:
            changes.append(self._slope(memo) * fraction * memo.telluric_pixels)
        return self._record(sum(changes[1:], changes[0]))

    def _star(self, flux: Array, position: Array) -> Array:
        return _read(self.star_sampler, False, flux, position, self.pixel_width)

    def _slope(self, memo: _Memo) -> Array:
        return _read(self.star_sampler, True, memo.star, memo.position, self.pixel_width)

    def _telluric(self, flux: Array) -> Array:
        return _read(self.telluric_sampler, False, flux, self.pixel_fraction, self.pixel_width)

    def _record(self, product: Array) -> Array:
        return _gather(blur(self.taps, _gather(product, self.slot_of_pixel)), self.pixel_of_slot) * self.gain


@jax.jit
def _flux(log_flux: Array) -> Array:
    return jnp.exp(jnp.minimum(log_flux, 10.0))


@jax.jit
def _gather(values: Array, index: Array) -> Array:
    return jnp.take_along_axis(values, index, axis=1, mode="promise_in_bounds", wrap_negative_indices=False)


@partial(jax.jit, static_argnums=(0, 1))
def _read(sampler: Sampler, slope: bool, flux: Array, position: Array, width: Array) -> Array:
    weights = sampler.slopes if slope else sampler.weights
    return correlate(weights, flux, sampler.taps[0], len(sampler.taps), position, width)


@partial(jax.jit, static_argnums=0)
def _spread(sampler: Sampler, cotangent: Array, position: Array, width: Array) -> Array:
    return correlate_adjoint(sampler.weights, cotangent, sampler.taps[0], len(sampler.taps), position, width)
