"""When a fit has had enough rounds of reweighting and descent."""

from typing import NamedTuple

import numpy as np

from ssof_core.fit.optimise.objective import Objective
from ssof_core.fit.optimise.weights import Weighting
from ssof_core.model.parameters import Parameters

STALLED = 0.6  # A fit has stalled if a round leaves more than this share of the last round's reduced χ².
MOST_HIDDEN = 0.05  # Weights that hide a larger misfit than this are still changing, which the gains do not show.
SECOND_GAIN = 0.15  # On real and simulated spectra a second round seldom gains more than this share of a small first.


class Convergence(NamedTuple):
    """How far to take a fit."""

    tolerance: float
    """The gain in χ² of a round that ends it, per parameter of one vector. AIC asks a feature for 2."""
    rounds: int
    tuned: int
    """The number of first rounds in which the evidence sets the priors' strengths."""
    velocity_tolerance: float = 0.0
    """Two rounds that move the velocities by less than this many errors also end it. The cores of saturated lines
    can go on improving long after that has ceased to matter."""
    anticipated: bool = False
    """Whether it also ends when the next round is expected to gain less than the tolerance."""
    most_hidden: float = np.inf
    """A round ends it if the weights then hide more misfit than this, in units of the typical variance."""

    def is_met(self, drift: float) -> bool:
        """Whether a fit may end if its next round is expected to move the velocities by this many errors."""
        # The expectation is an extrapolation from two rounds, and is seldom too small by more than this factor.
        return drift < self.velocity_tolerance / 3


SEARCH = Convergence(tolerance=0.1, rounds=12, tuned=3, anticipated=True)
# A star alone that leaves more misfit at particular wavelengths than there is noise needs an atmosphere, not polish.
WITHOUT_AIR = SEARCH._replace(most_hidden=1.0)
FINAL = Convergence(tolerance=0.02, rounds=25, tuned=3, velocity_tolerance=0.12, anticipated=True)
PATIENT = Convergence(tolerance=0.02, rounds=12, tuned=0)
FORGET = Convergence(tolerance=0.002, rounds=15, tuned=0)  # This leaves no trace of the epochs that are held out.
REFIT = Convergence(tolerance=0.1, rounds=4, tuned=0)


class FixedRounds:
    """Gives every fit the same number of rounds, as the paper does.

    Args:
        rounds: How many rounds have the velocities free.
        convergence: How far to take each round.
        parameters: How many free values one template or feature has.
        held_for: The number of first rounds with the velocities held, if they are to be freed after those.
    """

    def __init__(self, rounds: int, convergence: Convergence, parameters: int, held_for: int) -> None:
        self.rounds, self._tolerance = rounds + held_for, convergence.tolerance * parameters
        self.most_hidden = np.inf
        self._done, self._last_misfit = 0, np.inf
        self.drift = np.inf
        """How far one more round is expected to move the velocities, as an rms in units of their errors."""

    def tolerance(self, weighting: Weighting) -> float:
        """Give the gain in χ² that is of no interest in a round with these weights."""
        # A model that has stalled far from the data needs another feature, not more polish.
        has_stalled = weighting.reduced_chi2 > STALLED * self._last_misfit
        return self._tolerance * max(1, weighting.reduced_chi2) ** (2 if has_stalled else 1)

    def is_enough(self, objective: Objective, weighting: Weighting, found: Parameters) -> bool:
        """Take note of a round that went from the start of the `objective` to `found`, and judge it."""
        self._done, self._last_misfit = self._done + 1, weighting.reduced_chi2
        return self._done == self.rounds


class UntilConverged(FixedRounds):
    """Ends a fit as soon as its gains are spent or its velocities have settled."""

    def __init__(self, convergence: Convergence, parameters: int, held_for: int) -> None:
        super().__init__(convergence.rounds, convergence, parameters, 0)
        self._convergence, self._held_for, self.most_hidden = convergence, held_for, convergence.most_hidden
        self._last_gain, self._last_moved = 0.0, np.inf

    def is_enough(self, objective: Objective, weighting: Weighting, found: Parameters) -> bool:
        losses = np.minimum.accumulate(objective.values or [0.0])
        gain = losses[0] - losses[-1]
        # The gains fall geometrically, unless the optimizer was cut short or deep lines are regaining their weight.
        has_settled = len(losses) > 1 and losses[-2] - losses[-1] < self.tolerance(weighting) / 2
        is_calm = has_settled and weighting.hidden < MOST_HIDDEN
        is_regular = is_calm or (self._done == 1 and self._last_gain > 0)
        expected = gain * (gain / self._last_gain if self._last_gain else SECOND_GAIN)
        is_spent = is_regular and expected < self._tolerance * max(1, weighting.reduced_chi2) ** 2

        moved = np.inf if objective.constraints.held.velocities else _velocity_change(objective, found)
        is_steady = max(moved, self._last_moved) < self._convergence.velocity_tolerance
        self.drift = moved**2 / self._last_moved if moved < self._last_moved < np.inf else moved
        # Small moves promise nothing if steps were cut short, or along the flat valleys that columns of gas leave.
        if found.gases or np.any(objective.values > losses):
            self.drift = np.inf
        super().is_enough(objective, weighting, found)
        self._last_gain, self._last_moved = gain, moved
        if self._done <= self._held_for:  # What a round with the velocities held has left is no sign of a stall.
            self._last_gain, self._last_misfit = 0.0, np.inf
        return bool(is_steady or self._convergence.is_met(self.drift) or (is_spent and self._convergence.anticipated))


def _velocity_change(objective: Objective, parameters: Parameters) -> float:
    """How far a round moved the velocities, as an rms in units of their errors."""
    change, weight = parameters.velocity - objective.start.velocity, objective.curvature.epochs[:, 0, 0]
    common = weight @ change / (weight.sum() or 1)  # A flat star gives no weight.
    return float(np.sqrt(np.mean(weight * (change - common) ** 2)))
