"""Fitting a given number of orbits, with the trend and steps that they need, and saying what speaks against them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ssof_core.data.errors import InputError
from ssof_core.data.velocities import SECOND_STAR, VelocityTable
from ssof_core.planets.choice import (
    ECCENTRICITY_PRICE,
    FALSE_ALARM,
    Chooser,
    gain,
    has_room,
    made_circular,
    require_room,
    tidied,
    trend,
)
from ssof_core.planets.doubts import Witnesses, doubts, warnings_against
from ssof_core.planets.observations import stack
from ssof_core.planets.posterior import Model
from ssof_core.planets.priors import OrbitPriors, PlanetPriors, as_prior
from ssof_core.planets.proposals import scan_of, with_process, with_white_noise
from ssof_core.planets.results import OrbitFit
from ssof_core.planets.screening import fit_robustly, screened
from ssof_core.planets.sinusoids import frequency_grid
from ssof_core.planets.summary import summarise
from ssof_core.plugin.noise import NoiseModel

PERIOD_TOLERANCE = 0.01  # A guessed period is trusted to this share, or to the width of a peak if that is more.
STANDS_STILL = 0.02  # A second star that moves under this share as much is a third light, or is 50 times as heavy.


@dataclass(frozen=True)
class Request:
    """What the user asks of a model. The fields are those of the public `fit_orbit`."""

    min_period: float | None = None
    max_period: float | None = None
    circular: bool = False
    jitter: bool = True
    noise: Sequence[NoiseModel] = ()
    indicators: Sequence[str] = ()
    trend: int | None = None
    least_trend: int = 0
    """The degree from which the trend starts, if the data are to choose it."""
    covariates: Sequence[str] = ()
    priors: OrbitPriors = field(default_factory=OrbitPriors)
    keep_outliers: bool = False
    stellar_mass: tuple[float, float] | None = None

    def start(self, table: VelocityTable, indicators: Sequence[str] = ()) -> Model:
        """Make the model that has no planet and no noise model yet."""
        model = Model(stack(table, indicators), given=self.priors.noise, jitter=self.jitter)
        terms = trend(model, self.least_trend if self.trend is None else self.trend)
        for name in self.covariates:
            each = table.series(name)
            if not each.known.any() or not np.ptp(each.value[each.known]):
                raise InputError(f"the covariate {name} does not vary")
            terms[name] = np.where(each.known, each.value - each.value[each.known].mean(), 0)  # A gap gets the mean.
        return model.but(terms=terms)

    def chooser(self, table: VelocityTable) -> Chooser:
        frequency = frequency_grid(table.bjd, self.min_period, self.max_period)
        return Chooser(frequency, list(self.start(table).terms), self.trend is None)

    def known(self, table: VelocityTable) -> list[tuple[np.ndarray, PlanetPriors | None]]:
        """Give each planet that has priors, with the frequencies that those allow."""
        return [(_grid_of(each, table.bjd), each) for each in self.priors.planets]

    def check(self, model: Model) -> None:
        """Refuse a noise model that gives no covariance, and priors on parameters that the model lacks."""
        for process in self.noise:
            try:
                model.but(processes=(process,)).solution  # noqa: B018
            except Exception as error:
                raise InputError(f"the noise model {process.name!r} fails ({type(error).__name__}: {error})") from error
        for name in self.priors.noise.keys() - model.posterior.names:
            raise InputError(f"the priors name {name!r}, but the noise has only: {', '.join(model.posterior.names)}")


def orbit_of(
    table: VelocityTable, periods: Sequence[float], count: int | None, request: Request
) -> tuple[Model, OrbitFit]:
    """Fit `count` orbits, of which the first have priors or guessed `periods`."""
    guesses = [*request.known(table), *((_grid_about(period, table.bjd), None) for period in periods)]
    count = max(len(guesses), 1) if count is None else count
    if count < len(guesses):
        raise InputError(f"{len(guesses)} period(s) are given for {count} planet(s)")
    if request.indicators and not request.noise:
        raise InputError("indicators enter an orbit only through a noise model; give --glom or --noise rotation")
    chooser = request.chooser(table)
    rows, model = fit_robustly(
        screened(table), lambda each: fit_planets(each, request, chooser, guesses, count), request.keep_outliers
    )
    single, binary = tidied(model), bool(count) and not request.noise and _is_binary(rows.rows)
    model, fit = summarise(rows, single, chooser, request.stellar_mass, binary)
    warnings = list(_further_signals(single, chooser))
    if count and not binary and SECOND_STAR in table.indicators:
        reason = "a noise model fits one star" if request.noise else f"it does not move against {table.column}"
        warnings.append(f"{SECOND_STAR} was not fitted as a second star: {reason}")

    witnesses = Witnesses(rows.rows, chooser.frequency)
    for n, planet in enumerate(fit.planets):
        name, is_known = f"the orbit of {planet.period:.5g} days", model.orbits[n].given is not None
        if (planet.false_alarm or 0) >= FALSE_ALARM:
            warnings.append(f"{name} is not significant: its false-alarm probability is {planet.false_alarm:.2g}")
        elif not is_known:
            against = doubts(single, n, planet.period_err or 0, fit.rotation, witnesses)
            warnings += warnings_against(name, planet.aliases, against)
    return model, fit.replace(warnings=(*fit.warnings, *warnings))


def fit_planets(
    table: VelocityTable,
    request: Request,
    chooser: Chooser,
    guesses: Sequence[tuple[np.ndarray, PlanetPriors | None]],
    count: int,
) -> Model:
    """Fit the planets both before and after the trends, steps and noise models, since either can swallow the other."""
    start = request.start(table, request.indicators)
    whole = start.but(processes=tuple(request.noise))
    request.check(whole)
    require_room(whole, count * (3 if request.circular else 5))

    def planets(model: Model) -> Model:
        waiting = list(guesses)
        for spare in range(count, 0, -1):
            chosen = _strongest(model, chooser, [grid for grid, _ in waiting], spare > len(waiting))
            model = chooser.with_planet(model, request.circular, *(() if chosen is None else waiting.pop(chosen)))
        return model

    def noise(model: Model) -> Model:
        for process in request.noise:
            model = with_process(model, process)
        return model

    def drifts(model: Model) -> Model:
        while has_room(model, 5 * (count - len(model.orbits)) + 2):
            if (larger := chooser.best(model, list(chooser.with_drift(model)))) is model:
                break
            model = larger
        return model

    start = with_white_noise(start)
    best = drifts(noise(planets(start)))
    others = [best.terms, *(each.terms for each in chooser.with_drift(start))] if count else []
    if others and chooser.trends and best.terms.keys() != start.terms.keys():  # A step can pass for a slope.
        others.append({**start.terms, **trend(start, 1)})
    for terms in {tuple(each): each for each in others}.values():
        if request.noise or terms.keys() != start.terms.keys():
            best = chooser.best(best, [chooser.pruned(drifts(planets(noise(start.but(terms=terms).fitted()))))])
    best = chooser.pruned(best)
    return best if guesses else chooser.at_likeliest_periods(best)


def _strongest(model: Model, chooser: Chooser, grids: Sequence[np.ndarray], may_be_blind: bool) -> int | None:
    """Say which guess to fit next, or None if a planet with no guess is far stronger and would hide them."""
    if len(grids) + may_be_blind == 1 or not grids:
        return 0 if grids else None
    scan, pull = scan_of(model, chooser.frequency)
    strengths = [scan.at(grid).gain(pull).max() for grid in grids]
    return None if may_be_blind and scan.gain(pull).max() > 2 * max(strengths) else int(np.argmax(strengths))


def _further_signals(model: Model, chooser: Chooser) -> Iterator[str]:
    """Tell of an eccentricity that two circular orbits explain better, or else of a planet that the model lacks."""
    if not model.orbits or not has_room(model, 3):
        return
    for n, orbit in enumerate(model.orbits):
        period = orbit.elements[0]
        if not orbit.circular and gain(model, circle := made_circular(model, n)) > ECCENTRICITY_PRICE:
            pair = chooser.with_planet(circle, True, frequency_grid(model.data.time, period / 2.3, period / 1.7))
            if gain(pair, model) > -np.log(FALSE_ALARM):
                both = " and ".join(f"{pair.orbits[m].elements[0]:.5g}" for m in (n, -1))
                yield f"two circular orbits of {both} days, near a 2:1 resonance, fit better than the eccentric one"
                return
    larger = chooser.with_planet(model, True)
    if chooser.worth(larger, model) > 0:
        yield f"the residuals hold another signal, of {larger.orbits[-1].elements[0]:.5g} days; try `ssof search`"


def _is_binary(table: VelocityTable) -> bool:
    """Say whether the table has a second star's velocities, which move against the first's."""
    second = table.indicators.get(SECOND_STAR)
    if second is None or second.known.sum() < 3:
        return False
    from scipy.stats import linregress  # slow to import

    pair, group = np.array([table.rv, second.value])[:, second.known], table.zero_points[1][second.known]
    for n in set(group):
        pair[:, group == n] -= pair[:, group == n].mean(axis=1, keepdims=True)
    line = linregress(*pair, alternative="less") if pair[0].any() else None
    return bool(line and line.slope < -STANDS_STILL and line.pvalue < FALSE_ALARM)


def _grid_about(period: float, bjd: np.ndarray) -> np.ndarray:
    if not 0 < period < math.inf:
        raise InputError(f"a period must be a number of days above zero, not {period:g}")
    width = np.clip(period / np.ptp(bjd), PERIOD_TOLERANCE, 0.3)
    return frequency_grid(bjd, period / (1 + width), period / (1 - width))


def _grid_of(given: PlanetPriors, bjd: np.ndarray) -> np.ndarray:
    prior = as_prior(given.period)
    reach = max(prior.flat or min(3 * prior.sigma, 0.9 * prior.mean), 1e-9 * prior.mean)
    return frequency_grid(bjd, prior.mean - reach, prior.mean + reach)
