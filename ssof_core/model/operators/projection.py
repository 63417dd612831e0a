"""From the star's and the atmosphere's log spectra to pixel values, multiplying before the LSF.

The grid is no coarser than the narrowest pixel, so each pixel has a node of its own, its *slot*: the one
just to its blue. Data and model are both held by slot, and nothing is gathered or scattered.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, Protocol

import numpy as np

from ssof_core.model.loops import loops
from ssof_core.model.loops.plain import CUBIC, spline_slopes, spline_weights
from ssof_core.model.operators.expressions import Polynomial
from ssof_core.model.operators.tape import Changes, Linear, Tape

GRID_STAGES = ("light", "lsf", "pixels")  # these need the product on the grid
_FRACTIONS = np.linspace(0, 1, 4)
SPLINE_POLYNOMIALS = np.linalg.solve(
    np.vander(_FRACTIONS, increasing=True), np.array([spline_weights(_FRACTIONS), spline_slopes(_FRACTIONS)]).mT
)
"""(weights or slopes, power of the fraction, tap)."""

Stage = Callable[..., Hashable]
"""Given a stage and the names of its inputs, applies its terms and names the result. With no inputs: has it any?"""


class Projection(Protocol):
    """The instrument's view of a block of epochs."""

    def record(
        self, tape: Tape, star: Hashable, start: np.ndarray, fraction: Hashable, telluric: Hashable, stage: Stage
    ) -> Hashable:
        """Put on the tape the model by slot, from the log spectra with these names, each (epoch, node).

        Observer node j sees the star at its node j + 1 + start + fraction. Those two are (epoch, 1).
        """


@dataclass(frozen=True)
class HighResolution:
    """Shift the star as a cubic B-spline, multiply on the grid, blur, and read the result at the pixels."""

    taps: np.ndarray
    """As `loops.blur` takes them."""
    pixel_fraction: np.ndarray
    """How far past its slot each pixel's centre lies."""
    step: float
    """m/s from one node to the next."""

    def record(
        self, tape: Tape, star: Hashable, start: np.ndarray, fraction: Hashable, telluric: Hashable, stage: Stage
    ) -> Hashable:
        shifted = tape.apply("shifted", _Shift(start, self.pixel_fraction.shape[1]), star, fraction)
        if stage("light"):
            light = tape.apply("light", Exponential(), shifted, "zero")
            transmission = tape.apply("transmission", Exponential(), telluric, "zero")
            product = Polynomial([(0, 1)], self.taps.dtype)
            seen = tape.apply("seen", product, stage("light", light, transmission), transmission)
        else:
            seen = tape.apply("seen", Exponential(), shifted, telluric)
        blurred = stage("lsf", tape.apply("blurred", blurring(self.taps), seen))
        displacement = [stage("pixels", "zero")] if stage("pixels") else []
        return tape.apply("sampled", _Sample(self.pixel_fraction, self.step), blurred, *displacement)


def blurring(taps: np.ndarray) -> Linear:
    """The LSF, given taps shaped (epoch or 1, tap × node)."""
    return Linear(*(partial(_blur, taps, transposed) for transposed in (False, True)))


def _blur(taps: np.ndarray, transposed: bool, values: np.ndarray) -> np.ndarray:
    return loops.blur(values, taps, transposed)


@dataclass(frozen=True)
class _Shift:
    """The star's spline at the observer's nodes, given its coefficients and the fraction."""

    start: np.ndarray
    size: int

    def forward(self, star: np.ndarray, fraction: np.ndarray) -> tuple[np.ndarray, Any]:
        weights, slopes = fraction ** np.arange(4) @ SPLINE_POLYNOMIALS
        return self._read(star, weights), (star, weights, slopes)

    def adjoint(self, memo: Any, cotangent: np.ndarray, wanted: tuple[bool, ...]) -> Changes:
        star, weights, slopes = memo
        return (
            loops.correlate(cotangent, weights[:, ::-1], -3 - self.start, star.shape[1]),
            np.vecdot(cotangent, self._read(star, slopes))[:, None] if wanted[1] else None,
        )

    def tangent(self, memo: Any, of_star: np.ndarray | None, of_fraction: np.ndarray | None) -> np.ndarray:
        star, weights, slopes = memo
        parts = [] if of_star is None else [self._read(of_star, weights)]
        return reduce(np.add, parts if of_fraction is None else [*parts, self._read(star, slopes * of_fraction)])

    def _read(self, star: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return loops.correlate(star, weights, self.start, self.size)


class Exponential:
    """Of the sum of two log spectra."""

    def forward(self, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (flux := loops.exponential(left, right)), flux

    def adjoint(self, memo: np.ndarray, cotangent: np.ndarray, wanted: tuple[bool, ...]) -> Changes:
        return [cotangent * memo] * 2

    def tangent(self, memo: np.ndarray, *changes: np.ndarray | None) -> np.ndarray:
        return memo * reduce(np.add, [each for each in changes if each is not None])


@dataclass(frozen=True)
class _Sample:
    """Reads a blurred spectrum at the pixels, which a second input may displace from their wavelengths, in m/s."""

    pixel_fraction: np.ndarray
    step: float

    def forward(self, blurred: np.ndarray, displacement: np.ndarray | None = None) -> tuple[np.ndarray, Any]:
        position, slope = self.pixel_fraction, None
        if displacement is not None:
            position = position + displacement / self.step
            slope = loops.interpolate(blurred, position, True, CUBIC) / self.step
        return loops.interpolate(blurred, position, False, CUBIC), (position, slope)

    def adjoint(self, memo: Any, cotangent: np.ndarray, wanted: tuple[bool, ...]) -> Changes:
        position, slope = memo
        by_blurred = loops.spread(cotangent, position, CUBIC) if wanted[0] else None
        return by_blurred, cotangent * slope if any(wanted[1:]) else None

    def tangent(self, memo: Any, blurred: np.ndarray | None, displacement: np.ndarray | None = None) -> np.ndarray:
        position, slope = memo
        parts = [] if blurred is None else [loops.interpolate(blurred, position, False, CUBIC)]
        return reduce(np.add, parts if displacement is None else [*parts, slope * displacement])
