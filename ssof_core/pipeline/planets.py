"""Periodograms, orbits and blind searches of whatever velocities a user has in hand."""

import math
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np

from ssof_core.data.errors import InputError
from ssof_core.data.units import numbers
from ssof_core.execute.progress import Progress, reported, under_way
from ssof_core.planets import BOOTSTRAPS, Counted
from ssof_core.planets.limits import BINS, limits_of
from ssof_core.planets.orbit import Request, orbit_of
from ssof_core.planets.periodogram import Periodograms, periodograms_of
from ssof_core.planets.results import OrbitFit
from ssof_core.planets.sampler import sampled
from ssof_core.planets.search import PlanetSearch, search_of
from ssof_core.plugin.registry import registry
from ssof_core.store.planets import load_priors
from ssof_core.store.velocities import Velocities, load_velocities

Names = str | Sequence[str]
PriorsSource = str | PathLike[str] | Mapping[str, Any] | None
StellarMass = float | tuple[float, float] | None

INJECTIONS = 20 * BINS


def periodogram(
    table: Velocities,
    *,
    indicators: str | Sequence[str] | None = None,
    min_period: float | None = None,
    max_period: float | None = None,
    bootstraps: int = BOOTSTRAPS,
    seed: int = 0,
    keep_outliers: bool = False,
    progress: Progress | None = None,
) -> Periodograms:
    """Lomb–Scargle periodograms with a zero point for each instrument and era, and the window (paper, §4.2).

    Args:
        table: The velocities: a `Run`, its folder, a `VelocityTable`, or anything else that `load_velocities` takes.
        indicators: Names of the table's indicators. By default, all with enough values but its `term_columns`.
        min_period: In days. By default 0.5, or a twentieth of the time span if that is less.
        max_period: In days. By default twice the time span.
        bootstraps: How many random reorderings of each series give its false-alarm levels; 0 leaves them out.
        seed: That of the reorderings.
        keep_outliers: True uses even the velocities that lie far from all others.
        progress: As for `run`.
    """
    names = None if indicators is None else _listed(indicators)
    request = Request(min_period, max_period, keep_outliers=keep_outliers)
    return periodograms_of(load_velocities(table), names, request, bootstraps, seed, _counter(progress))


def fit_orbit(
    table: Velocities,
    periods: float | Sequence[float] = (),
    *,
    planets: int | None = None,
    circular: bool = False,
    jitter: bool = True,
    glom: bool = False,
    indicators: str | Sequence[str] = (),
    min_period: float | None = None,
    max_period: float | None = None,
    noise: Names = (),
    trend: int | None = None,
    covariates: Names = (),
    priors: PriorsSource = None,
    stellar_mass: StellarMass = None,
    keep_outliers: bool = False,
    sample: bool = False,
    seed: int = 0,
    progress: Progress | None = None,
) -> OrbitFit:
    """Fit Keplerians, with a zero point for each instrument and era and a jitter for each instrument (paper, §4.3).

    Noise that a night's exposures share is fitted too, and so is any trend or unlabelled step that the data ask for.
    The result's `warnings` say what was mended in the table, and what speaks against each orbit.
    If the table has a second star's `rv_b`, it is fitted too, on the orbit with the largest amplitude.

    Args:
        table: The velocities: a `Run`, its folder, a `VelocityTable`, or anything else that `load_velocities` takes.
        periods: One or several guesses in days, good to 1% or to the width of a periodogram's peak.
        planets: How many to fit. By default one for each guess, or one if there is none.
        circular: Hold every eccentricity at zero.
        jitter: False takes the velocities' errors as they are, as the paper does.
        glom: Fit stellar activity too, as a latent Gaussian process and its derivatives.
        indicators: Names of the table's indicators that share that process, or another noise model.
        min_period, max_period: Where planets with no guess are sought, in days, as for `periodogram`.
        noise: Names of noise models to fit too: "rotation", "glom" or a plugin's.
        trend: The degree of a polynomial in time: 0, 1 or 2. By default the data choose it.
        covariates: Names of the table's columns that the velocities follow linearly.
        priors: A TOML file of priors, or a dict with its content. Each planet in it counts as a guess.
        stellar_mass: In solar masses, alone or with its error. It gives m sin i and the semi-major axis.
        keep_outliers: True fits even the velocities that lie far from all others.
        sample: Sample the posterior too, and give it as the result's `samples`.
        seed: That of the sampler.
        progress: As for `run`.
    """
    days = numbers(() if periods is None else periods, "d", "periods")
    try:
        guesses = np.ravel(np.asarray(days, float)).tolist()
    except (TypeError, ValueError):
        raise InputError(f"periods must be numbers of days, not {periods!r:.80}") from None
    options = _model_options([*_listed(noise), *["glom"] * glom], trend, covariates, priors, stellar_mass, seed)
    request = Request(
        min_period,
        max_period,
        circular=circular,
        jitter=jitter,
        indicators=_listed(indicators),
        keep_outliers=keep_outliers,
        **options,
    )
    velocities = load_velocities(table)
    with under_way("Fitting the orbit", progress):
        model, fit = orbit_of(velocities, guesses, planets, request)
    return sampled(model, fit, seed, _counter(progress)) if sample else fit


def search(
    table: Velocities,
    *,
    quick: bool = False,
    indicators: Names | None = None,
    min_period: float | None = None,
    max_period: float | None = None,
    noise: Names = (),
    trend: int | None = None,
    covariates: Names = (),
    priors: PriorsSource = None,
    stellar_mass: StellarMass = None,
    keep_outliers: bool = False,
    seed: int = 0,
    progress: Progress | None = None,
) -> PlanetSearch:
    """Search velocities for planets, with the star's activity and the other noise fitted at the same time.

    Args:
        table: The velocities: a `Run`, its folder, a table, or a list of any of those.
        quick: True skips the posterior and the detection limits.
        indicators: Names of the indicators that share the activity. By default, up to two that vary periodically.
        min_period, max_period: The periods searched, in days, as for `periodogram`.
        noise: Names of further noise models.
        trend: The degree of a polynomial in time: 0, 1 or 2. By default 1, or 2 if the data ask for it.
        covariates, stellar_mass, keep_outliers: As for `fit_orbit`.
        priors: As for `fit_orbit`. Planets that they name are in the model from the start.
        seed: That of the sampler and of the injected planets.
        progress: As for `run`.
    """
    options = _model_options(noise, trend, covariates, priors, stellar_mass, seed)
    request = Request(min_period, max_period, least_trend=1, keep_outliers=keep_outliers, **options)
    velocities = load_velocities(table)
    with under_way("Searching", progress):
        model, chooser, found = search_of(velocities, request, None if indicators is None else _listed(indicators))
    if quick:
        return found
    mass = request.stellar_mass[0] if request.stellar_mass else 1.0
    limits = limits_of(model, chooser, INJECTIONS, mass, seed, _counter(progress))
    orbit = sampled(model, found.orbit, seed, _counter(progress)) if model.orbits else found.orbit
    return found.replace(limits=limits, orbit=orbit)


def _model_options(
    noise: Names, trend: int | None, covariates: Names, priors: PriorsSource, stellar_mass: StellarMass, seed: int
) -> dict[str, Any]:
    """Check the options that `fit_orbit` and `search` share, and give them as fields of a `Request`."""
    if trend not in (None, 0, 1, 2):
        raise InputError(f"the trend's degree must be 0, 1 or 2, not {trend}")
    if seed < 0:
        raise InputError("the seed cannot be negative")
    mass = None if stellar_mass is None else [*np.ravel(numbers(stellar_mass, "solMass", "stellar_mass")).tolist(), 0.0]
    if mass and not (len(mass) <= 3 and 0 <= mass[1] < mass[0] < math.inf):
        raise InputError(
            f"the stellar mass must be in solar masses, above zero and above its error, not {stellar_mass}"
        )
    return {
        "noise": [registry().create("noise_models", name, {}) for name in dict.fromkeys(_listed(noise))],
        "trend": trend,
        "covariates": _listed(covariates),
        "priors": load_priors(priors),
        "stellar_mass": mass and (mass[0], mass[1]),
    }


def _listed(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _counter(progress: Progress | None) -> Counted:
    return lambda items, stage: reported(items, stage, len(items), progress)
