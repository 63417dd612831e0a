"""The paper's projection: sample star and atmosphere at the pixels, multiply there, then apply a sparse LSF."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from ssof_core.data.errors import OrderError
from ssof_core.model.loops import loops
from ssof_core.model.loops.plain import STRAIGHT
from ssof_core.model.operators.expressions import Polynomial
from ssof_core.model.operators.projection import GRID_STAGES, Exponential, Stage, blurring
from ssof_core.model.operators.tape import Changes, Idle, Linear, Tape


class Sampler(NamedTuple):
    """Reads a spectrum that is linear between its nodes, at a point or averaged over a pixel."""

    width: np.ndarray | None
    """Of each node's pixel, in nodes. None reads at a point."""

    @property
    def reach(self) -> int:
        """How many taps lie on either side of the middle one, which is a node past the slot."""
        return 1 if self.width is None else 1 + int(np.ceil(self.width.max() / 2))

    def taps(self, position: np.ndarray) -> np.ndarray:
        """For `loops.blur`, at positions (epoch, node) up to two nodes past the slot."""
        distance = position[:, None] - np.arange(1 - self.reach, 2 + self.reach, dtype=position.dtype)[:, None]
        if self.width is None:
            taps = (1 - np.abs(distance)).clip(0, 1)
        else:
            taps = (_area(distance + self.width / 2) - _area(distance - self.width / 2)) / self.width
        return taps.reshape(len(position), -1)


def _area(x: np.ndarray) -> np.ndarray:
    """Under the unit triangle, from its middle to x."""
    x = np.clip(x, -1, 1)
    return x - x * np.abs(x) / 2


@dataclass(frozen=True)
class PixelProduct:
    """A `Projection`. The LSF acts along the pixels, so the product is gathered from its slots and back."""

    sampler: Sampler
    star_moves: bool
    """Whether the star's position is fitted. As in the paper, it is then interpolated, never integrated."""
    pixel_fraction: np.ndarray
    slot: np.ndarray
    """Of each pixel, or −1, (epoch, pixel)."""
    pixel: np.ndarray
    """Of each slot, or −1, (epoch, node)."""
    taps: np.ndarray

    def record(
        self, tape: Tape, star: Hashable, start: np.ndarray, fraction: Hashable, telluric: Hashable, stage: Stage
    ) -> Hashable:
        if any(map(stage, GRID_STAGES)):
            raise OrderError('a term that changes the light, the LSF or the pixels needs product = "high-resolution"')

        def flux(name: Hashable, first: Any) -> Hashable:
            window = _window(first, tape.values[name].shape[1], self.pixel_fraction.shape[1])
            return tape.apply((name, "flux"), Exponential(), tape.apply((name, "window"), window, name), "zero")

        if self.star_moves:
            seen = tape.apply("light", _Interpolate(self.pixel_fraction), flux(star, start + 1), fraction)
        else:
            taps = self.sampler.taps(self.pixel_fraction + tape.values[fraction])
            seen = tape.apply("light", blurring(taps), flux(star, start + 2))
        is_clear = tape.values[telluric] is tape.values["zero"]  # then it is 1 wherever it is read
        read = Idle(self._read_telluric) if is_clear else self._read_telluric
        transmission = tape.apply("transmission", read, flux(telluric, 1))
        seen = tape.apply("seen", Polynomial([(0, 1)], self.taps.dtype), seen, transmission)
        seen = tape.apply("at pixels", _gathering(self.slot, self.pixel), seen)
        seen = tape.apply("made up", self._gain, tape.apply("blurred", blurring(self.taps), seen))
        return tape.apply("sampled", _gathering(self.pixel, self.slot), seen)

    @cached_property
    def _read_telluric(self) -> Linear:
        return blurring(self.sampler.taps(self.pixel_fraction))

    @cached_property
    def _gain(self) -> Linear:
        """Makes up for the light that the LSF would take from beyond the order's ends."""
        gain = 1 / np.maximum(loops.blur((self.slot >= 0).astype(self.taps.dtype), self.taps, False), 0.01)
        return Linear(*[partial(np.multiply, gain)] * 2)


def _gathering(place: np.ndarray, back: np.ndarray) -> Linear:
    return Linear(lambda values: loops.gather(values, place), lambda values: loops.gather(values, back))


def _window(first: Any, whole: int, size: int) -> Linear:
    return Linear(
        lambda values: loops.correlate(values, [1], first, size),
        lambda values: loops.correlate(values, [1], -first, whole),
    )


@dataclass(frozen=True)
class _Interpolate:
    """The star's flux at the pixels, given it at the nodes, and the fraction of a node by which it is shifted."""

    pixel_fraction: np.ndarray

    def forward(self, flux: np.ndarray, fraction: np.ndarray) -> tuple[np.ndarray, Any]:
        position = self.pixel_fraction + fraction
        return loops.interpolate(flux, position, False, STRAIGHT), (flux, position)

    def adjoint(self, memo: Any, cotangent: np.ndarray, wanted: tuple[bool, ...]) -> Changes:
        by_fraction = np.vecdot(cotangent, self._slope(memo))[:, None] if wanted[1] else None
        return loops.spread(cotangent, memo[1], STRAIGHT), by_fraction

    def tangent(self, memo: Any, flux: np.ndarray | None, fraction: np.ndarray | None) -> np.ndarray:
        parts = [] if flux is None else [loops.interpolate(flux, memo[1], False, STRAIGHT)]
        return reduce(np.add, parts if fraction is None else [*parts, self._slope(memo) * fraction])

    def _slope(self, memo: Any) -> np.ndarray:
        return loops.interpolate(memo[0], memo[1], True, STRAIGHT)
