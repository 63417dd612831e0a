"""Bringing a model to its best fit, in rounds of reweighting and descent."""

from dataclasses import dataclass

from ssof_core.data.config import FitConfig
from ssof_core.fit import curvature, gauge
from ssof_core.fit.evidence import update_strengths
from ssof_core.fit.objective import Objective, predict
from ssof_core.fit.preconditioner import Held
from ssof_core.fit.regularization import Priors, Strengths
from ssof_core.fit.weights import Weighting, weigh
from ssof_core.model.forward import Prediction
from ssof_core.model.parameters import Parameters
from ssof_core.model.problem import Problem
from ssof_core.plugin.fitting import Optimizer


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

    def settle(self, state: State, tolerance: float, rounds: int, velocities_held_for: int = 0) -> State:
        """Go on until a round gains less than `tolerance`. A model that fits badly is held to a looser one."""
        for done in range(rounds):
            state = self._round(state, tolerance, Held(velocities=done < velocities_held_for), tune=done > 0)
            if state.converged and (done >= velocities_held_for or velocities_held_for >= rounds):
                break
        return state

    def _round(self, state: State, tolerance: float, held: Held, tune: bool) -> State:
        problem, parameters, strengths = self.problem, state.parameters, state.strengths
        for name in parameters.vectors:
            parameters = gauge.standardise(problem, parameters, name)
        predictions, weighting = self.assess(parameters)
        local = curvature.measure(problem, parameters, predictions, weighting.fit)
        constraints = gauge.doppler_constraints(problem, parameters, local)
        parameters = gauge.impose(constraints, parameters)
        if tune:
            strengths = update_strengths(problem, parameters, local, self.priors, strengths)
        import os
        if os.environ.get("DBG"): print("  round", round(weighting.reduced_chi2,4), {k:v[:,0].round(3) for k,v in strengths.items()}, parameters.velocity.std().round(2))
        objective = Objective(problem, self.priors, strengths, weighting.fit, parameters, local, constraints, held)
        found = self.optimizer.minimise(objective, parameters.flatten(), tolerance * max(1, weighting.reduced_chi2))
        return State(parameters.unflatten(found.x), strengths, found.converged)
