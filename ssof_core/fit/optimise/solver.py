"""Bringing a model to its best fit, in rounds of reweighting and descent."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ssof_core.config.model import FitConfig
from ssof_core.fit.optimise import curvature, gauge
from ssof_core.fit.optimise.constraints import Constraints, Held
from ssof_core.fit.optimise.convergence import Convergence, FixedRounds
from ssof_core.fit.optimise.evidence import update_strengths, update_term_priors
from ssof_core.fit.optimise.gas_lines import with_renewed_lines
from ssof_core.fit.optimise.objective import Objective
from ssof_core.fit.optimise.regularization import Priors, Strengths
from ssof_core.fit.optimise.residuals import in_each_frame
from ssof_core.fit.optimise.weights import Weighting, weigh
from ssof_core.model.forward import Prediction, predict
from ssof_core.model.parameters import Parameters
from ssof_core.model.problem import Problem, parameters_per_vector
from ssof_core.plugin.fitting import Optimizer, Status

Assessment = tuple[list[Prediction], Weighting]


@dataclass(frozen=True)
class State:
    """A model, on its way to the best fit or at it."""

    parameters: Parameters
    strengths: Strengths
    status: Status = "out-of-steps"
    drift: float = np.inf
    """How far one more round is expected to move the velocities, as an rms in units of their errors."""


@dataclass(frozen=True)
class Solver:
    """All that stays the same from one model of a problem to the next."""

    problem: Problem
    priors: Priors
    optimizer: Optimizer
    config: FitConfig
    tuning: "Tuning"
    stopping: Callable[[Convergence, int, int], FixedRounds]
    _last: list[tuple[Parameters, Assessment]] = field(default_factory=list, init=False)

    def assess(self, parameters: Parameters) -> Assessment:
        """Give the model of each batch and the weights that suit it. Successive steps often ask for the same."""
        if not (self._last and self._last[0][0] is parameters):
            self._last.clear()
            predictions = predict(self.problem, parameters)
            weighting = weigh(self.problem, [prediction.flux for prediction in predictions], self.config.robust)
            self._last.append((parameters, (predictions, weighting)))
        return self._last[0][1]

    def optimize(self, state: State, convergence: Convergence, velocities_held_for: int = 0) -> State:
        """Minimise the loss (paper, §2.3) in rounds. The status of the result says how the last one ended.

        Args:
            state: The model to start from.
            convergence: How far to take it.
            velocities_held_for: The number of first rounds in which the velocities are fixed.
        """
        if state.status == "converged" and convergence.is_met(state.drift):
            return state
        fixed = [name for name, space in self.problem.spaces.items() if space.fixed]
        free_from = velocities_held_for if velocities_held_for < convergence.rounds else 0
        count = min(parameters_per_vector(self.problem, name) for name in self.problem.spaces)
        progress = self.stopping(convergence, count, free_from)
        for done in range(progress.rounds):
            if (
                done
                and progress.most_hidden < np.inf
                and self.assess(state.parameters)[1].hidden > progress.most_hidden
            ):
                return State(state.parameters, state.strengths, "converged")
            held_now = Held(done < velocities_held_for, fixed)
            objective, weighting = self._objective(state, held_now, tune=done < convergence.tuned)
            found = self.optimizer.minimise(objective, objective.start.flatten(), progress.tolerance(weighting))
            parameters = objective.start.unflatten(found.x)
            finished = progress.is_enough(objective, weighting, parameters) and found.status == "out-of-steps"
            state = State(parameters, objective.strengths, "converged" if finished else found.status, progress.drift)
            moving = state.status in ("out-of-steps", "loss-rose")  # ADAM's first steps climb out of any minimum.
            if not moving and done >= free_from:
                break
        return state

    def _objective(self, state: State, held: Held, tune: bool) -> tuple[Objective, Weighting]:
        """The loss of the next round, and the weights that it has."""
        problem, parameters, strengths = self.problem, state.parameters, state.strengths
        for name in parameters.vectors:
            parameters = gauge.standardise(problem, parameters, name)
        predictions, weighting = self.assess(parameters)
        local = curvature.measure(problem, parameters, predictions, weighting.fit)
        if parameters.gases:
            residuals = in_each_frame(problem, predictions, weighting.search)
            for name in parameters.gases:
                parameters = with_renewed_lines(problem, parameters, name, residuals[name], afresh=tune)
        if tune and not held.terms:
            parameters = update_term_priors(problem, parameters, local)
        constraints = Constraints(problem, parameters, local, held)
        parameters = constraints.impose(parameters)
        if tune:
            strengths = self.tuning.in_round(self, State(parameters, strengths), local)
        objective = Objective(problem, self.priors, strengths, weighting.fit, parameters, local, constraints)
        return objective, weighting


class Tuning:
    """A way to set the priors' strengths. This one leaves them as the config gives them."""

    def first_strengths(self, solver: Solver, component: str, row: int) -> np.ndarray:
        """Give the strengths that a component's new template (row 0) or feature starts with, (regularizer,)."""
        return solver.priors.initial_strengths(component, row)

    def in_round(self, solver: Solver, state: State, local: curvature.Curvature) -> Strengths:
        """Give the strengths for one of a fit's first rounds, from the model and its curvature as they stand."""
        return state.strengths

    def after_search(self, solver: Solver, state: State) -> State:
        """Tune the model that the search has chosen, before its final fit."""
        return state


class ByEvidence(Tuning):
    """Sets the strengths by the marginal likelihood, as the fit goes."""

    def in_round(self, solver: Solver, state: State, local: curvature.Curvature) -> Strengths:
        return update_strengths(solver.problem, state.parameters, local, solver.priors, state.strengths)
