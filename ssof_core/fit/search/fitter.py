"""Fits the models that a search asks for, each from the one before."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ssof_core.data.errors import OrderError
from ssof_core.fit.optimise.epochs import refit_epochs
from ssof_core.fit.optimise.held_out import held_out_chi2
from ssof_core.fit.optimise.lsf_corrections import LSF_CORRECTION_ROUNDS, fit_lsf_corrections
from ssof_core.fit.optimise.regularization import Strengths
from ssof_core.fit.optimise.solver import ROUGH, SEARCH, Solver, State
from ssof_core.fit.published.adam import Adam
from ssof_core.fit.published.start import PublishedStart
from ssof_core.fit.search.metrics import candidate
from ssof_core.fit.start import templates as start
from ssof_core.fit.start.proposal import Proposal, in_each_frame, propose, with_proposal
from ssof_core.fit.start.velocities import InitialVelocities
from ssof_core.model.parameters import Parameters
from ssof_core.model.priors import GaussianProcess
from ssof_core.model.problem import Kind, parameters_per_feature, parameters_per_vector
from ssof_core.results.orders import Candidate


@dataclass(frozen=True, eq=False)
class Model:
    """A `Trial` with its parameters, and with what each component would add next."""

    solver: Solver
    """Its problem has the LSFs as they were corrected for this model, and no mismatched epochs."""
    state: State
    features: Mapping[str, int | None]
    metrics: Candidate
    proposals: dict[str, Proposal]
    forecast_gains: dict[str, float]


class ModelFitter:
    """The engine's `Fitter`."""

    def __init__(self, solver: Solver, initial: InitialVelocities, components: Mapping[str, Kind]) -> None:
        self.components, self.bjd = components, solver.problem.bjd
        self.fitted: list[Model] = []
        self._solver, self._problem, self._initial = solver, solver.problem, initial
        afresh = all(space.given_vectors is None for space in solver.problem.spaces.values())
        self._published = (
            PublishedStart(solver.problem, _lengths(solver)) if solver.config.start == "empca" and afresh else None
        )

    def simplest(self) -> Model:
        model = self._fit(self._solver, self._first_state())
        problem = model.solver.problem
        mismatched = start.mismatched_epochs(problem, model.state.parameters)
        remaining = self._problem.only(~mismatched) if mismatched.any() else None
        # Under deep tellurics a dry night would pass for another star.
        if remaining and not self._initial.mostly_telluric and all(each.has_data.any() for each in remaining.datasets):
            self._solver, self._problem = replace(self._solver, problem=remaining), remaining
            self.fitted.pop()
            model = self._fit(self._solver, self._first_state())
        elif mismatched[np.concatenate([each.has_data for each in problem.datasets])].all():
            raise OrderError("the stellar model's lines are not in these spectra")
        return model

    def _first_state(self) -> State:
        velocity = self._initial.velocity
        first = self._published.simplest(velocity) if self._published else start.mean_spectrum(self._problem, velocity)
        return State(first, self._fresh_strengths(first, first.vectors))

    def _fresh_strengths(self, parameters: Parameters, components: Iterable[str]) -> Strengths:
        return {
            name: np.vstack([self._first_strengths(name, row) for row in range(len(parameters.vectors[name]))])
            for name in components
        }

    def grow(self, trial: Model, component: str) -> Model:
        parameters, strengths = trial.state.parameters, trial.state.strengths
        if component in strengths:
            if not trial.proposals[component].vector.any():
                raise OrderError(f"the search asked for a {self.components[component]} feature in ranges with no data")
            strength = np.vstack([strengths[component], self._first_strengths(component, 1)])
        else:
            strength = self._first_strengths(component, 0)
        if self._published:
            parameters = self._published.grow(parameters, component)
            parameters.vectors[component][1:] *= self._problem.spaces[component].support
        else:
            parameters = with_proposal(self._problem, parameters, component, trial.proposals[component])
        state = State(parameters, strengths | {component: strength})
        first_telluric_feature = self.components[component] == "telluric" and trial.features[component] == 0
        if first_telluric_feature and self._initial.mostly_telluric and not self._published:
            state = self._atmosphere_first(trial.solver, state, component)
        return self._fit(trial.solver, state)

    def _atmosphere_first(self, solver: Solver, state: State, telluric: str) -> State:
        """Start anew, with the stars held flat. They have taken up the deep lines, and would not give all back."""
        seen = {dataset.star for dataset in self._problem.datasets_of(telluric)}
        stars = [name for name in self.components if name in seen]
        parameters = start.atmosphere_alone(solver.problem, state.parameters, telluric, stars)
        strengths = state.strengths | self._fresh_strengths(parameters, [telluric, *stars])
        return solver.optimize(State(parameters, strengths), ROUGH, ROUGH.rounds, held=stars)

    def forecast_gain(self, trial: Model, component: str) -> float:
        return trial.forecast_gains[component]

    promise = forecast_gain

    def held_out_chi2(self, trial: Model, epochs: np.ndarray) -> float:
        return held_out_chi2(trial.solver, trial.state, np.asarray(epochs, bool))

    def _first_strengths(self, component: str, row: int) -> np.ndarray:
        """The paper searches with no priors. Only ADAM's small steps bear that: others amplify what the LSF hides."""
        strengths, config = self._solver.priors.initial_strengths(component, row)[None], self._solver.config
        return 0 * strengths if config.tuning == "cross-validation" and config.optimizer == Adam.name else strengths

    def _fit(self, solver: Solver, state: State) -> Model:
        problem, scores = self._problem, state.parameters.scores
        features = {name: scores[name].shape[1] if name in scores else None for name in problem.spaces}
        # Under deep lines that the model cannot yet follow, free velocities would lock on to the atmosphere.
        unready = not all(features[dataset.telluric] for dataset in problem.datasets)
        held_for = 0 if not self._initial.mostly_telluric else SEARCH.rounds if unready else 1
        state = solver.optimize(state, SEARCH, held_for)
        for _ in range(LSF_CORRECTION_ROUNDS):
            if (corrected := fit_lsf_corrections(solver, state)) is None:
                break
            solver = corrected
            state = solver.optimize(state, SEARCH, SEARCH.rounds if held_for == SEARCH.rounds else 0)
        problem = solver.problem

        predictions, weighting = solver.assess(state.parameters)
        residuals, proposals, forecast_gains = in_each_frame(problem, predictions, weighting.search), {}, {}
        for name in self.components:
            share = problem.epoch_shares(name)
            proposals[name] = propose(residuals[name], share, problem.spaces[name].support)
            forecast_gains[name] = proposals[name].gain / parameters_per_feature(problem, name)
            if features[name] is None:
                # The star may have taken up most of the template; the feature that it leads to still shows.
                proposals[name] = propose(residuals[name], share, None)
                forecast_gains[name] = max(
                    forecast_gains[name], proposals[name].gain / parameters_per_vector(problem, name)
                )
        # Velocities that were held say nothing, so the metrics get those that this model would give.
        freed = refit_epochs(problem, state.parameters, weighting.fit, steps=2).parameters if held_for > 1 else None
        metrics = candidate(problem, freed or state.parameters, features, weighting)
        self.fitted.append(Model(solver, state, features, metrics, proposals, forecast_gains))
        return self.fitted[-1]


def _lengths(solver: Solver) -> dict[str, float]:
    """Interpolation uses the GP prior's length scales."""
    return {
        name: GaussianProcess(**space.config.options.get(GaussianProcess.name, {})).length(space.kind, space.lsf_width)
        for name, space in solver.problem.spaces.items()
    }
