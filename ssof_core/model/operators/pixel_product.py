"""The paper's projection: sample star and atmosphere at the pixels, multiply there, then apply a sparse LSF."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from ssof_core.data.errors import OrderError
from ssof_core.model.loops import loops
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

    def taps(self, position: np.ndarray, slopes: bool = False) -> np.ndarray:
        """For `loops.blur`, at positions (epoch, node) up to two nodes past the slot; or their derivatives."""
        distance = position[:, None] - np.arange(1 - self.reach, 2 + self.reach, dtype=position.dtype)[:, None]
        if self.width is not None:
            below = _triangle if slopes else _area
            taps = (below(distance + self.width / 2) - below(distance - self.width / 2)) / self.width
        elif slopes:
            taps = np.subtract((whole := np.floor(distance)) == -1, whole == 0, dtype=position.dtype)
        else:
            taps = _triangle(distance)
        return taps.reshape(len(position), -1)


def _triangle(x: np.ndarray) -> np.ndarray:
    return (1 - np.abs(x)).clip(0, 1)


def _area(x: np.ndarray) -> np.ndarray:
    """Under the unit triangle, from its middle to x."""
    x = np.clip(x, -1, 1)
    return x - x * np.abs(x) / 2


@dataclass(frozen=True)
class Gather:
    """Takes values from (epoch, node) to (epoch, pixel), or back."""

    place: np.ndarray
    """Of each one's partner, in the flattened array."""
    factor: np.ndarray
    """0 where there is no partner."""

    @classmethod
    def of(cls, partner: np.ndarray, size: int, dtype: str) -> "Gather":
        """`partner` is −1 or the index within the same row, which is `size` long."""
        return cls(partner % size + size * np.arange(len(partner))[:, None], (partner >= 0).astype(dtype))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return values.take(self.place, mode="wrap") * self.factor


@dataclass(frozen=True)
class PixelProduct:
    """A `Projection`. The LSF acts along the pixels, so the product is gathered from its slots and back."""

    star_sampler: Sampler
    telluric_sampler: Sampler
    pixel_fraction: np.ndarray
    to_pixels: Gather
    to_slots: Gather
    taps: np.ndarray

    def record(
        self, tape: Tape, star: Hashable, start: np.ndarray, fraction: Hashable, telluric: Hashable, stage: Stage
    ) -> Hashable:
        if any(map(stage, GRID_STAGES)):
            raise OrderError('a term that changes the light, the LSF or the pixels needs product = "high-resolution"')

        def flux(name: Hashable, first: Any) -> Hashable:
            window = _window(first, tape.values[name].shape[1], self.pixel_fraction.shape[1])
            return tape.apply((name, "flux"), Exponential(), tape.apply((name, "window"), window, name), "zero")

        seen = tape.apply("light", _Read(self.star_sampler, self.pixel_fraction), flux(star, start + 2), fraction)
        is_clear = tape.values[telluric] is tape.values["zero"]  # then it is 1 wherever it is read
        read = Idle(self._read_telluric) if is_clear else self._read_telluric
        transmission = tape.apply("transmission", read, flux(telluric, 1))
        seen = tape.apply("seen", Polynomial([(0, 1)], self.taps.dtype), seen, transmission)
        seen = tape.apply("at pixels", Linear(self.to_pixels, self.to_slots), seen)
        return tape.apply("sampled", self._to_slots, tape.apply("blurred", blurring(self.taps), seen))

    @cached_property
    def _read_telluric(self) -> Linear:
        return blurring(self.telluric_sampler.taps(self.pixel_fraction))

    @cached_property
    def _to_slots(self) -> Linear:
        """With a gain that makes up for the light that the LSF would take from beyond the order's ends."""
        gain = self.to_pixels.factor / np.maximum(loops.blur(self.to_pixels.factor, self.taps, False), 0.01)
        return Linear(Gather(self.to_slots.place, self.to_slots(gain)), Gather(self.to_pixels.place, gain))


def _window(first: Any, whole: int, size: int) -> Linear:
    return Linear(
        lambda values: loops.correlate(values, [1], first, size),
        lambda values: loops.correlate(values, [1], -first, whole),
    )


@dataclass(frozen=True)
class _Read:
    """The star's flux at the pixels, given it at the nodes, and the fraction of a node by which it is shifted."""

    sampler: Sampler
    pixel_fraction: np.ndarray

    def forward(self, flux: np.ndarray, fraction: np.ndarray) -> tuple[np.ndarray, Any]:
        taps = self.sampler.taps(position := self.pixel_fraction + fraction)
        return loops.blur(flux, taps, False), (flux, position, taps)

    def adjoint(self, memo: Any, cotangent: np.ndarray, wanted: tuple[bool, ...]) -> Changes:
        by_fraction = np.vecdot(cotangent, self._slope(memo))[:, None] if wanted[1] else None
        return loops.blur(cotangent, memo[2], True), by_fraction

    def tangent(self, memo: Any, flux: np.ndarray | None, fraction: np.ndarray | None) -> np.ndarray:
        parts = [] if flux is None else [loops.blur(flux, memo[2], False)]
        return reduce(np.add, parts if fraction is None else [*parts, self._slope(memo) * fraction])

    def _slope(self, memo: Any) -> np.ndarray:
        return loops.blur(memo[0], self.sampler.taps(memo[1], slopes=True), False)
