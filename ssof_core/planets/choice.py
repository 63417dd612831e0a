"""Which planets, trends and steps a table needs, and how likely noise is to have given each planet.

Everything that is added to a model has a price in ln likelihood, which noise pays only at a stated rate.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import erfcinv

from ssof_core.data.errors import InputError
from ssof_core.planets.kepler import from_classical, to_classical
from ssof_core.planets.posterior import Model, Orbit
from ssof_core.planets.priors import PlanetPriors, as_prior, parameter_name
from ssof_core.planets.processes import SHORTEST_ROTATION, IndicatorsOnly, Rotating
from ssof_core.planets.proposals import (
    PHASES,
    best_of,
    likeliest_peaks,
    likeliest_step,
    orbit_near,
    scan_of,
    with_white_noise,
)
from ssof_core.planets.sinusoids import YEAR, effective_span, false_alarm

FALSE_ALARM = 0.01  # A planet, a slope or an eccentricity is believed if noise gives it less often than this.
CANDIDATE = 0.1  # A search also lists the best signal that is left, if noise gives it less often than this.
RARE = 0.001  # A curvature or a step must meet this rate, since it can take the place of a long orbit.
ECCENTRICITY_PRICE = -np.log(FALSE_ALARM)  # Noise gains this ln likelihood from e and ω at the rate FALSE_ALARM.
ALIAS_ODDS = 20.0  # A rival period is ruled out if the odds against it are longer than this, which errs 5% of the time.
STEP_OVER_SCATTER = 3.0  # A step must exceed the scatter so many times, since activity often gives significant ones.
SURE_ROTATION = 0.1  # With a larger relative error, the third harmonic lies within 3σ of the second.
TRENDS = ("slope", "curvature")


def trend(model: Model, degree: int) -> dict[str, np.ndarray]:
    """Give the columns of a polynomial in years from the data's epoch."""
    years = (model.data.table.bjd - model.data.epoch) / YEAR
    return {name: years**power for power, name in enumerate(TRENDS[:degree], 1)}


def has_room(model: Model, more: int) -> bool:
    """Say whether the velocities would still outnumber the model's parameters if it had `more` of them."""
    return len(model.data.velocities) > parameters(model) + more


def require_room(model: Model, more: int) -> None:
    if not has_room(model, more):
        count, needed = len(model.data.table), parameters(model) + more
        raise InputError(f"{count} velocities are too few for a model with {needed} parameters")


def parameters(model: Model) -> int:
    """Count the parameters that the velocities must fix without help from the indicators."""
    own = sum(key[0] == 0 for key in (*model.data.zero_points, *model.data.jitters))
    return own + len(model.terms) + sum(3 if each.circular else 5 for each in model.orbits) + 3 * _processes(model)


def _processes(model: Model) -> int:
    """Count the processes that move the velocities. One that does not stands for white noise in a comparison."""
    return sum(not isinstance(each, IndicatorsOnly) for each in model.processes)


def share_left(model: Model) -> float:
    """Give the share of the noise's variance that a fit leaves in the residuals, since its parameters take the rest."""
    data, used = model.data, parameters(model)
    nights = len(np.unique(data.night[data.velocities])) if data.repeating else len(data.velocities)
    return max(1 - used / nights, (1 - used / len(data.velocities)) / 2, 1e-6)


def gain(better: Model, worse: Model) -> float:
    """Give the ln likelihood that a larger model gains, discounted because its noise is fitted to few nights."""
    return (worse.loss - better.loss) * share_left(better)


class Chooser:
    """Adds to models what pays its price, and takes away what does not.

    Args:
        frequency: The grid on which planets are sought.
        kept: The names of the terms that the user asked for, which always stay.
        trends: Whether a slope and a curvature may be added.
    """

    def __init__(self, frequency: np.ndarray, kept: Sequence[str] = (), trends: bool = True) -> None:
        self.frequency, self.kept, self.trends = frequency, set(kept), trends

    def trials(self, model: Model, orbit: Orbit) -> float:
        """Count the independent frequencies that were tried, each weighed by a prior that is uniform in ln P."""
        span, period = effective_span(model.data.time[model.data.velocities]), orbit.elements[0]
        blind = max(span / period * np.log(self.frequency[-1] / self.frequency[0]), 1)
        if orbit.given is None:
            return blind
        prior = as_prior(orbit.given.period)
        return min(blind, span * (2 * prior.flat + 4 * prior.sigma) / period**2)

    def price(self, model: Model) -> float:
        total = sum(self._term_price(model, name) for name in model.terms if name not in self.kept)
        for orbit in model.orbits:  # Baluev's bound has the root of the gain, which is near 4 at the threshold.
            total += np.log((1 + 4 * self.trials(model, orbit)) / FALSE_ALARM)
            total += 0 if orbit.circular else ECCENTRICITY_PRICE
        return total + _processes(model) * np.log(max(model.data.span, 1) / FALSE_ALARM) / 2

    def worth(self, new: Model, old: Model) -> float:
        """Give the ln likelihood that `new` gains over `old`, less the price of what it adds. Either may be larger."""
        change = gain(new, old) if parameters(new) >= parameters(old) else -gain(old, new)
        return change - self.price(new) + self.price(old)

    def best(self, old: Model, others: Sequence[Model]) -> Model:
        return max([old, *others], key=lambda each: self.worth(each, old))

    def with_planet(
        self, model: Model, circular: bool, frequency: np.ndarray | None = None, given: PlanetPriors | None = None
    ) -> Model:
        """Add the likeliest orbit, anywhere or on a grid of `frequency`."""
        scan, pull = scan_of(model, self.frequency if frequency is None else frequency)
        gains, circular = scan.gain(pull), circular or (given is not None and given.eccentricity == 0)
        # The noise has yet to shrink about the planet, so close peaks may still change places.
        rivals = likeliest_peaks(scan, gains, 3, max(1.0, 0.05 * gains.max()))
        starts = [orbit_near(model, [each]) for each in rivals]
        if not circular:
            starts += [orbit_near(model, likeliest_peaks(scan, gains, 5, np.inf), e) for e in PHASES if e]
        if given is not None and given.conjunction is not None:
            for each in starts:
                each[[0, 2]] = as_prior(given.period).mean, as_prior(given.conjunction, model.data.epoch).mean
        return best_of(model.but(orbits=(*model.orbits, Orbit(each, circular, given))) for each in starts)

    def with_drift(self, model: Model) -> Iterator[Model]:
        """Yield the model with the trend's next term, and with the likeliest step, if either may be significant."""
        if not has_room(model, 4):
            return
        scan, pull = scan_of(model, self.frequency)
        options, rows = [likeliest_step(model, scan, pull)], model.data.row[model.data.velocities]
        for name, column in trend(model, len(TRENDS) * self.trends).items():
            if name not in model.terms:
                size = column[rows] @ scan.pull(column[rows])
                options.append(((pull @ column[rows]) ** 2 / max(size, 1e-300), name, column))
                break
        for chi2, name, column in options:
            if chi2 > self._term_price(model, name):
                added = model.but(terms={**model.terms, name: column}).fitted()
                size = abs(added.solution.coefficients[-1])
                if name in TRENDS or size > STEP_OVER_SCATTER * white_residual(added).std():
                    yield added

    def pruned(self, model: Model) -> Model:
        """Take away the trends and steps that are no longer significant."""
        for name in [each for each in reversed(list(model.terms)) if each not in self.kept]:
            if name == "slope" and "curvature" in model.terms:
                continue
            without = model.but(terms={key: each for key, each in model.terms.items() if key != name}).fitted()
            model = self.best(model, [without])
        return model

    def false_alarm(self, model: Model, index: int) -> float:
        """Give the chance that noise would give as good an orbit as this one, at any of the periods tried."""
        orbit, absent = model.orbits[index], without(model, index).fitted()
        if not model.processes:  # From so far away, the fit of the jitters can stall.
            absent = min(absent, with_white_noise(absent), key=lambda each: each.loss)
        found = gain(model, absent) * (orbit.elements[1] > 0 or orbit.given is None)  # A transit fixes K's sign.
        if not orbit.circular:
            found = max(found - ECCENTRICITY_PRICE, gain(made_circular(model, index), absent))
        return false_alarm(found, self.trials(model, orbit))

    def aliases(self, model: Model, index: int) -> list[tuple[float, Model]]:
        """Refit one planet at each rival period. Give those not ruled out, the likeliest first, with their ln odds."""
        orbit, rest = model.orbits[index], without(model, index)
        if orbit.given is not None:
            return []
        scan, pull = scan_of(rest, self.frequency)
        own, found = 1 / orbit.elements[0], []
        gains, left = scan.gain(pull), scan.gain(scan_of(model, self.frequency)[1])
        for peak in likeliest_peaks(scan, gains, 5, 3 * np.log(ALIAS_ODDS)):
            n = np.searchsorted(scan.frequency, peak)
            if abs(peak - own) * model.data.span > 0.5 and left[n] < gains[n] / 2:  # Another signal would remain.
                rival = swapped(model, index, orbit._replace(elements=orbit_near(rest, [peak]))).fitted()
                period = rival.orbits[index].elements[0]
                odds = model.loss - rival.loss + np.log(period * own)
                if odds > -np.log(ALIAS_ODDS) and abs(1 / period - own) * model.data.span > 0.5:
                    found.append((odds, rival))
        return sorted(found, key=lambda each: -each[0])

    def at_likeliest_periods(self, model: Model) -> Model:
        """Move each orbit to its likeliest alias, if that is likelier than its own period."""
        for n in range(len(model.orbits)):
            if (rivals := self.aliases(model, n)) and rivals[0][0] > 0:
                model = rivals[0][1]
        return model

    def rival_periods(self, model: Model, index: int) -> tuple[float, ...]:
        return tuple(float(each.orbits[index].elements[0]) for _, each in self.aliases(model, index))

    def _term_price(self, model: Model, name: str) -> float:
        chance = {"slope": FALSE_ALARM, "curvature": RARE}.get(name, RARE / len(model.data.velocities))
        return float(erfcinv(chance) ** 2)


def shows_rotation(model: Model, error: float | None) -> bool:
    """Say whether a model's rotation period, which has this `error` in days, is neither vague nor likely chance.

    A few swings of a series that only drifts can fix a period closely. So the built-in process must also outdo one
    that has no period, by as much as a planet must outdo noise.
    """
    period = model.noise["rotation_period"]
    is_fixed = isinstance(model.given.get("rotation_period"), float)
    if not is_fixed and (error or np.inf) > SURE_ROTATION * period:
        return False
    if "rotation_period" in model.given or not any(isinstance(each, Rotating) for each in model.processes):
        return True
    # With its harmonics turned off and a lifetime of one rotation, the process has only a length for its period.
    held = {**model.given, "aperiodic": 1e3, "lifetime": 1.0, "harmonic_ratio": 1.0, "own_harmonic_ratio": 1.0}
    starts = ({**model.noise, "rotation_period": period * each} for each in (0.25, model.noise["lifetime"]))
    drifting = best_of(model.but(given=held, noise=each, errors=None) for each in starts)
    trials = max(model.data.span / period * np.log(model.data.span / SHORTEST_ROTATION), 1)
    return bool(drifting.solution.misfit - model.solution.misfit > np.log(trials / FALSE_ALARM))


def without(model: Model, index: int) -> Model:
    return model.but(orbits=model.orbits[:index] + model.orbits[index + 1 :])


def swapped(model: Model, index: int, orbit: Orbit) -> Model:
    return model.but(orbits=(*model.orbits[:index], orbit, *model.orbits[index + 1 :]))


def made_circular(model: Model, index: int) -> Model:
    orbit = model.orbits[index]
    return swapped(model, index, Orbit(orbit.elements * [1, 1, 1, 0, 0], True, orbit.given)).fitted()


def with_eccentricity(model: Model, index: int) -> Model:
    """Let one circular orbit become eccentric."""
    orbit = model.orbits[index]
    starts = [orbit_near(without(model, index), [1 / orbit.elements[0]], e) for e in PHASES if e]
    trials = (swapped(model, index, Orbit(each, False, orbit.given)) for each in starts)
    freed = swapped(model, index, orbit._replace(circular=False))
    return best_of([freed, min(trials, key=lambda each: each.loss)])


def tidied(model: Model) -> Model:
    """Put the orbits in order of period, each with K above zero unless a transit fixes its phase."""
    orbits = []
    for orbit in sorted(model.orbits, key=lambda each: each.elements[0]):
        if orbit.given is None or orbit.given.conjunction is None:
            period, amplitude, e, omega, periastron = map(float, to_classical(orbit.elements).values())
            turned = omega + np.pi * (amplitude < 0)
            orbit = orbit._replace(elements=from_classical(period, abs(amplitude), e, turned, periastron))
        orbits.append(orbit)
    return model.but(orbits=tuple(orbits))


def white_residual(model: Model) -> np.ndarray:
    """Give each velocity less all of the model, with the noise models' best guess at it. The nights' noise stays in."""
    data, found = model.data, model.solution
    if not model.processes:
        return found.residual[data.velocities]
    pull, nightly = found.pull, np.zeros(len(data.jitters))
    for n in data.repeating:
        nightly[n] = model.noise.get(parameter_name("night_noise", data.jitters[n][1]), 0) ** 2
    white = found.covariance.variance * pull + nightly[data.jitter] * np.bincount(data.night, pull)[data.night]
    return white[data.velocities]
