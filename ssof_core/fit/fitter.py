"""Fits the models that a search asks for, each from the one before."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ssof_core.data.results import Candidate
from ssof_core.fit import start
from ssof_core.fit.curvature import feature_scale
from ssof_core.fit.metrics import candidate, parameters_per_vector
from ssof_core.fit.proposal import Proposal, in_each_frame, propose
from ssof_core.fit.solver import Solver, State
from ssof_core.model.problem import Kind

SEARCH_ROUNDS = 8
SEARCH_TOLERANCE = 0.1  # of the parameters of one vector; AIC asks a feature for 2


@dataclass(frozen=True, eq=False)
class Model:
    """A `Trial` with its parameters, and with what each component would add next."""

    state: State
    features: Mapping[str, int | None]
    metrics: Candidate
    proposals: dict[str, Proposal]


class ModelFitter:
    """The engine's `Fitter`."""

    def __init__(self, solver: Solver, survey: start.Survey, components: Mapping[str, Kind]) -> None:
        self.components = components
        self.fitted: list[Model] = []
        self._solver, self._problem, self._survey = solver, solver.problem, survey

    def simplest(self) -> Model:
        parameters = start.mean_spectrum(self._problem, self._survey.velocity)
        strengths = {name: self._solver.priors.initial_strengths(name, 0)[None] for name in parameters.vectors}
        return self._fit(State(parameters, strengths))

    def grow(self, trial: Model, component: str) -> Model:
        parameters, strengths = trial.state.parameters, trial.state.strengths
        proposal, count = trial.proposals[component], trial.features[component]
        strength = self._solver.priors.initial_strengths(component, 0 if count is None else 1)[None]
        if count is None:
            vectors, scores = proposal.vector[None], np.zeros((self._problem.epoch_count, 0))
        else:
            feature = proposal.vector * feature_scale(self._problem, parameters, component)
            vectors = np.vstack([parameters.vectors[component], feature])
            scores = np.column_stack([parameters.scores[component], proposal.scores])
            strength = np.vstack([strengths[component], strength])
        return self._fit(State(parameters.with_component(component, vectors, scores), strengths | {component: strength}))

    def promise(self, trial: Model, component: str) -> float:
        return trial.proposals[component].gain / parameters_per_vector(self._problem, component)

    def _fit(self, state: State) -> Model:
        problem, scores = self._problem, state.parameters.scores
        features = {name: scores[name].shape[1] if name in scores else None for name in problem.spaces}
        # Under deep lines that the model cannot yet follow, free velocities would lock on to the atmosphere.
        unready = not any(features[dataset.air] for dataset in problem.datasets)
        held_for = 0 if not self._survey.mostly_telluric else SEARCH_ROUNDS if unready else 1
        tolerance = SEARCH_TOLERANCE * min(parameters_per_vector(problem, name) for name in problem.spaces)
        import os
        if os.environ.get("DBG"): print(features)
        state = self._solver.settle(state, tolerance, SEARCH_ROUNDS, held_for)

        predictions, weighting = self._solver.assess(state.parameters)
        residuals = in_each_frame(problem, predictions, weighting.search)
        proposals = {
            name: propose(residuals[name], problem.epoch_shares(name), template=features[name] is None)
            for name in self.components
        }
        metrics = candidate(problem, state.parameters, features, weighting)
        self.fitted.append(Model(state, features, metrics, proposals))
        if os.environ.get("DBG"): print("  ->", round(metrics.chi2), round(metrics.aic), {n: round(self.promise(self.fitted[-1], n),2) for n in self.components})
        return self.fitted[-1]
