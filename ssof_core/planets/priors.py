"""The priors of the orbits and the white noise, and the form in which a user gives others."""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import FiniteFloat, ValidationError, WrapValidator, model_validator

from ssof_core.config.model import Positive
from ssof_core.data.base import Frozen
from ssof_core.data.velocities import JULIAN_DATES
from ssof_core.planets.kepler import LARGEST_ECCENTRICITY
from ssof_core.planets.observations import Observations
from ssof_core.planets.sinusoids import SHORTEST_SOUGHT
from ssof_core.plugin.noise import Prior

ECCENTRICITY_POWER = 2  # The prior on e is (1 − e²) to this power. Without it, noise is fitted by a spike.
EDGE = 1e-3  # The share of a range over which its prior falls at each end, so that the optimizer sees a slope.


class Normal(Frozen):
    """A normal prior."""

    mean: FiniteFloat
    sigma: Positive


class Range(Frozen):
    """A uniform prior."""

    low: FiniteFloat
    high: FiniteFloat

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.low >= self.high:
            raise ValueError("low must be less than high")
        return self


def _one_message(given: Any, validate: Callable[[Any], Any]) -> Any:
    try:
        return validate(given)
    except ValidationError:
        raise ValueError("it must be a number, a mean and a sigma, or a low and a high, with some width") from None


Given = Annotated[FiniteFloat | Normal | Range, WrapValidator(_one_message)]  # A number holds the parameter fixed.


class PlanetPriors(Frozen):
    """What is known of one planet beforehand, as from its transits."""

    period: Given
    """The period in days."""
    conjunction: Given | None = None
    """The BJD of a transit."""
    semi_amplitude: Given | None = None
    """The semi-amplitude K, in m/s."""
    eccentricity: Given | None = None
    """The eccentricity. Holding it at 0 makes the orbit circular."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if as_prior(self.period).mean - as_prior(self.period).flat <= 0:
            raise ValueError("a period must be above zero")
        if self.conjunction is not None and not JULIAN_DATES[0] < as_prior(self.conjunction).mean < JULIAN_DATES[1]:
            raise ValueError("conjunction must be a full Julian date, such as 2460000.5")
        if self.eccentricity is not None and not 0 <= as_prior(self.eccentricity).mean < 1:
            raise ValueError("an eccentricity must lie between 0 and 1")
        if isinstance(self.eccentricity, float) and self.eccentricity:
            raise ValueError("an eccentricity can be held only at 0; give another a mean and a sigma")
        return self


class OrbitPriors(Frozen):
    """Priors that replace the default ones. Each is a number, `{mean, sigma}` or `{low, high}`."""

    planets: tuple[PlanetPriors, ...] = ()
    noise: dict[str, Given] = {}
    """The priors of the noise, by the names that `OrbitFit.noise` has, such as `rotation_period`."""


def as_prior(given: Given, zero: float = 0.0) -> Prior:
    """Turn what a user gave into a `Prior`, with values counted from `zero`."""
    if isinstance(given, Range):
        width = given.high - given.low
        return Prior((given.low + given.high) / 2 - zero, EDGE * width, flat=width / 2)
    return Prior(given.mean - zero, given.sigma) if isinstance(given, Normal) else Prior(given - zero, 0.0)


def planet_priors(data: Observations, start: np.ndarray, given: PlanetPriors | None, circular: bool) -> list[Prior]:
    """Give a prior for each of the `ELEMENTS` of an orbit whose fit begins at `start`.

    The period is uniform in its logarithm, K is normal about zero, and the conjunction is uniform over one period.
    """
    period, conjunction = start[0], start[2]
    low, high = min(SHORTEST_SOUGHT, data.span / 20, period / 2), max(10 * data.span, period)
    shape = Prior(0.0, 0.0) if circular else Prior(0.0, 1.0, flat=1.0)  # `eccentricity_penalty` is their real prior.
    priors = [
        Prior(np.sqrt(low * high), 0.1, log=True, flat=np.log(high / low) / 2),
        Prior(0.0, 5 * data.scatter[data.names[0]]),
        Prior(conjunction, EDGE * period, flat=period / 2),
    ]
    own = (given.period, given.semi_amplitude, given.conjunction) if given else (None,) * 3
    zeros = 0.0, 0.0, data.epoch
    return [*(p if g is None else as_prior(g, z) for p, g, z in zip(priors, own, zeros, strict=True)), shape, shape]


def eccentricity_penalty(e: np.ndarray, given: PlanetPriors | None) -> np.ndarray:
    """Give −ln of the prior's density in e, less a constant. It rises steeply past the largest that is allowed."""
    wall = (np.maximum(e - LARGEST_ECCENTRICITY, 0) / EDGE) ** 2
    if given is None or given.eccentricity is None:
        return wall - ECCENTRICITY_POWER * np.log1p(-(np.minimum(e, LARGEST_ECCENTRICITY) ** 2))
    prior = as_prior(given.eccentricity)
    return wall + (np.maximum(np.abs(e - prior.mean) - prior.flat, 0) / prior.sigma) ** 2 / 2


def parameter_name(*words: str) -> str:
    """Join a parameter's kind and those of its labels that are not empty, as in `jitter_harps`."""
    return "_".join(filter(None, words))


def white_priors(data: Observations, jitter: bool) -> dict[str, Prior]:
    """Give the priors of each jitter, and then of each instrument's noise that a night's velocities share.

    They are log-normal about the stated errors, and wide. Without `jitter`, those of the velocities are held at zero.
    """
    priors = {}
    for kind, groups in ("jitter", range(len(data.jitters))), ("night_noise", data.repeating):
        for n in groups:
            series, instrument = data.jitters[n]
            error = max(float(np.median(data.variance[data.jitter == n])) ** 0.5, 0.05 * (series > 0))
            name = parameter_name(kind, data.names[series] if series else "", instrument)
            priors[name] = Prior(error, 2.0, log=True) if jitter or series else Prior(0.0, 0.0)
    return priors


def described(planets: Sequence[PlanetPriors | None], noise: Mapping[str, Given]) -> list[str]:
    """Put into words the priors that a user gave."""
    named = {f"{name} of orbit {n}": each for n, own in enumerate(planets, 1) for name, each in own or ()} | dict(noise)
    forms: dict[type, str] = {
        Normal: "normal, {0.mean:.12g} +/- {0.sigma:g}",
        Range: "uniform from {0.low:.12g} to {0.high:.12g}",
    }
    return [
        f"{name} {forms.get(type(each), 'fixed at {0:.12g}').format(each)}"
        for name, each in named.items()
        if each is not None
    ]
