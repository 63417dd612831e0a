"""Bringing a model to its best fit, in rounds of reweighting and descent."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ssof_core.data.config import FitConfig
from ssof_core.fit import curvature, gauge
from ssof_core.fit.constraints import Constraints, Held
from ssof_core.fit.evidence import update_strengths
from ssof_core.fit.metrics import parameters_per_vector
from ssof_core.fit.objective import Objective, predict
from ssof_core.fit.regularization import Priors, Strengths
from ssof_core.fit.weights import Weighting, weigh
from ssof_core.model.forward import Prediction
from ssof_core.model.parameters import Parameters
from ssof_core.model.problem import Problem
from ssof_core.plugin.fitting import Optimizer


class Effort(NamedTuple):
    """How far to take a fit."""

    tolerance: float
    """The gain in χ² of a round that ends it, per parameter of one vector. AIC asks a feature for 2."""
    rounds: int
    tuned: int
    """The number of first rounds in which the evidence sets the priors' strengths."""
    stillness: float = 0.0
    """Two rounds that move the velocities by less than this many errors also end it. The cores of saturated lines
    can go on improving long after that has ceased to matter."""


SEARCH = Effort(tolerance=0.1, rounds=8, tuned=3)
FINAL = Effort(tolerance=0.02, rounds=25, tuned=3, stillness=0.05)
REFIT = Effort(tolerance=0.1, rounds=4, tuned=0)


@dataclass(frozen=True)
class State:
    """A model, on its way to the best fit or at it."""

    parameters: Parameters
    strengths: Strengths
    converged: bool = False


@dataclass(frozen=True)
class Solver:
    """All that stays the same from one model of a problem to the next."""

    problem: Problem
    priors: Priors
    optimizer: Optimizer
    config: FitConfig

    def assess(self, parameters: Parameters) -> tuple[list[Prediction], Weighting]:
        predictions = predict(self.problem, parameters)
        return predictions, weigh(self.problem, [prediction.flux for prediction in predictions], self.config.robust)

    def settle(self, state: State, effort: Effort, velocities_held_for: int = 0) -> State:
        """Go on until a round gains too little. A model that fits badly is held to a looser tolerance."""
        tolerance = effort.tolerance * min(parameters_per_vector(self.problem, name) for name in self.problem.spaces)
        still = 0
        for done in range(effort.rounds):
            state, moved = self._round(state, tolerance, Held(velocities=done < velocities_held_for), done < effort.tuned)
            still = still + 1 if moved < effort.stillness else 0
            state = replace(state, converged=state.converged or still == 2)
            if state.converged and (done >= velocities_held_for or velocities_held_for >= effort.rounds):
                break
        return state

    def _round(self, state: State, tolerance: float, held: Held, tune: bool) -> tuple[State, float]:
        """The new state, and how far the velocities moved, as an rms in units of their errors."""
        problem, parameters, strengths = self.problem, state.parameters, state.strengths
        for name in parameters.vectors:
            parameters = gauge.standardise(problem, parameters, name)
        predictions, weighting = self.assess(parameters)
        local = curvature.measure(problem, parameters, predictions, weighting.fit)
        constraints = Constraints(problem, parameters, local, held)
        parameters = constraints.impose(parameters)
        if tune and self.config.tuning == "evidence":
            strengths = update_strengths(problem, parameters, local, self.priors, strengths)
        import os
        if os.environ.get("DBG"): print("  round", round(weighting.reduced_chi2,4), {k:v[:,0].round(3) for k,v in strengths.items()}, parameters.velocity.std().round(2))
        objective = Objective(problem, self.priors, strengths, weighting.fit, parameters, local, constraints)
        found = self.optimizer.minimise(objective, parameters.flatten(), tolerance * max(1, weighting.reduced_chi2) ** 2)
        result = parameters.unflatten(found.x)
        change, weight = result.velocity - parameters.velocity, local.epochs[:, 0, 0]
        moved = np.sqrt(np.mean(weight * (change - weight @ change / weight.sum()) ** 2))
        return State(result, strengths, found.converged), float(moved)
