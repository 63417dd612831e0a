"""Detection limits by injection and recovery (Rosenthal et al. 2021)."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, log_expit, logit

from ssof_core.data.base import Frozen, Vector
from ssof_core.planets import Counted
from ssof_core.planets.choice import Chooser
from ssof_core.planets.kepler import keplerian, mass_and_axis
from ssof_core.planets.posterior import Model
from ssof_core.planets.proposals import scan_of

BINS = 16  # Limits are given for this many ranges of period, of equal width in its logarithm.
FIRST_GUESS = 45.0  # The injections start from the amplitude that removes this χ². It sets their start and no limit.
STAIR = 0.2  # ln K goes up by this after a miss and down after a find, so that the injections straddle the limit.


class Limits(Frozen):
    """How strong a circular orbit must be for the search to find it, beside the signals that it did find."""

    edges: Vector
    """(bin + 1,): the ends of the ranges of period, in days."""
    k_50: Vector
    """(bin,): the semi-amplitude in m/s at which half of the planets are found."""
    steepness: float
    """The share that is found is 1 / (1 + (k_50 / K) ** steepness)."""
    stellar_mass: float
    """The mass in solar masses that turns K into m sin i. It is 1 if none was given."""
    injected_period: Vector
    """(injection,): the period of each injected planet, in days."""
    injected_k: Vector
    """(injection,): the semi-amplitude of each, in m/s."""
    recovered: Vector
    """(injection,): 1 if it was found at its period or an alias, with a false-alarm probability under 1%."""

    @property
    def period(self) -> np.ndarray:
        """(bin,): the middle of each range, in days."""
        return np.sqrt(self.edges[:-1] * self.edges[1:])

    def k(self, share: float) -> np.ndarray:
        """Give the semi-amplitude in m/s, (bin,), at which this `share` of the planets is found."""
        return self.k_50 * np.exp(logit(share) / self.steepness)

    def minimum_mass(self, period: np.ndarray, k: np.ndarray) -> np.ndarray:
        """Give m sin i in Earth masses for circular orbits of this `period` in days and `k` in m/s."""
        return mass_and_axis(period, k, 0.0, self.stellar_mass)[0]

    def completeness(self, minimum_mass: np.ndarray) -> np.ndarray:
        """Give the share that is found, (mass, bin), of planets of each `minimum_mass` in Earth masses."""
        return expit(self.steepness * np.log(minimum_mass[:, None] / self.minimum_mass(self.period, self.k_50)))


def limits_of(
    model: Model, chooser: Chooser, injections: int, stellar_mass: float, seed: int, counted: Counted
) -> Limits:
    """Add planets to the data one at a time, fit the noise again, and search for each as for any other."""
    rng, data, grid = np.random.default_rng(seed), model.data, chooser.frequency
    edges, scan = np.geomspace(1 / grid[-1], 1 / grid[0], BINS + 1), scan_of(model, grid)[0]
    reach = np.sqrt(2 * FIRST_GUESS / scan.normal[0])
    level = np.interp(np.sqrt(edges[:-1] * edges[1:]), 1 / grid[::-1], reach[::-1])
    bins, (period, k, found) = np.arange(injections) % BINS, np.zeros((3, injections))
    for n in map(int, counted(range(injections), "Injecting planets")):
        period[n] = np.exp(rng.uniform(*np.log(edges[bins[n] : bins[n] + 2])))
        k[n] = level[bins[n]] * np.exp(rng.normal(0, STAIR))
        signal = keplerian(np.array([period[n], k[n], rng.uniform(0, period[n]), 0, 0]), data.time) * (data.series == 0)
        absent = model.but(data=replace(data, value=data.value + signal)).fitted()
        present = chooser.with_planet(absent, True)
        if chooser.worth(present, absent) > 0:
            is_found = _is_at(present, period[n])
            found[n] = is_found or any(
                _is_at(each, period[n]) for _, each in chooser.aliases(present, len(model.orbits))
            )
        level[bins[n]] *= np.exp(STAIR * (1 - 2 * found[n]) * (3 if n < 3 * BINS else 1))

    # One logistic curve in ln K is fitted to every bin, with a shared steepness and a midpoint for each.
    midpoints, slopes = np.log(level) + np.linspace(-2, 2, 201)[:, None], np.geomspace(1.5, 20, 25)
    odds = slopes[:, None, None] * (np.log(k) - midpoints[:, bins]) * (2 * found - 1)
    likelihood = log_expit(odds) @ np.eye(BINS)[bins]
    best = likelihood.max(axis=1).sum(axis=1).argmax()
    return Limits(
        edges=edges,
        k_50=np.exp(midpoints[likelihood[best].argmax(axis=0), np.arange(BINS)]),
        steepness=slopes[best],
        stellar_mass=stellar_mass,
        injected_period=period,
        injected_k=k,
        recovered=found,
    )


def _is_at(model: Model, period: float) -> bool:
    return bool(abs(1 / model.orbits[-1].elements[0] - 1 / period) < min(0.5 / model.data.span, 0.25 / period))
