"""Fits the models that a search asks for, each from the one before."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ssof_core.data.errors import OrderError
from ssof_core.fit.optimise.convergence import FINAL, PATIENT, SEARCH, WITHOUT_AIR
from ssof_core.fit.optimise.epochs import refit_epochs
from ssof_core.fit.optimise.gauge import with_templates_for_gases
from ssof_core.fit.optimise.held_out import held_out_chi2
from ssof_core.fit.optimise.regularization import Strengths
from ssof_core.fit.optimise.solver import Solver, State
from ssof_core.fit.published.start import PublishedStart
from ssof_core.fit.search.growth import CLEARLY_LACKING, Growth, forecast_growth
from ssof_core.fit.search.metrics import candidate
from ssof_core.fit.search.price import worth_fitting
from ssof_core.fit.search.terms import (
    TermForecast,
    forecast_terms,
    next_terms,
    with_term_for_feature,
    with_terms,
    without_idle_terms,
)
from ssof_core.fit.start import templates as start
from ssof_core.fit.start.gases import GasProposal, with_gases
from ssof_core.fit.start.templates import ResidualStart
from ssof_core.fit.start.velocities import InitialVelocities
from ssof_core.model.parameters import Parameters
from ssof_core.model.problem import Kind, Problem
from ssof_core.results.orders import Candidate

MOST_TERM_ROUNDS = 8  # No model takes more terms, or renewals of them, than this.
ONE_EPOCHS_OWN = 0.5  # A proposed feature belongs to one epoch if that holds this share of its variance.


@dataclass(frozen=True, eq=False)
class FittedTrial:
    """A fitted `Trial`, with its parameters and with what each component would add next."""

    solver: Solver
    """The solver that fitted it, whose problem leaves out any epochs of another star."""
    state: State
    features: Mapping[str, int | None]
    metrics: Candidate
    growth: dict[str, Growth]
    term_forecasts: list[TermForecast]
    """The terms' forecasts, if they were made in full. They are not while a new feature would gain more."""


class ModelFitter:
    """The engine's `Fitter`.

    Args:
        solver: Holds the problem and its priors.
        initial: The velocities to start from.
        components: The kind of each component that may grow, by name.
        of_gases: The names of the atmospheres that must be made of columns of gas.
    """

    def __init__(
        self, solver: Solver, initial: InitialVelocities, components: Mapping[str, Kind], of_gases: Collection[str] = ()
    ) -> None:
        self.components, self.bjd, self._of_gases = components, solver.problem.bjd, of_gases
        self.fitted: list[FittedTrial] = []
        self._solver, self._problem, self._initial = solver, solver.problem, initial
        self._start = _starter(solver.problem, solver.config.start, of_gases)

    def simplest(self) -> FittedTrial:
        model = self._fit(self._solver, self._first_state())
        problem = model.solver.problem
        mismatched = start.mismatched_epochs(problem, model.solver.assess(model.state.parameters)[0])
        remaining = self._problem.only(~mismatched) if mismatched.any() else None
        # Under deep tellurics a dry night would pass for another star.
        if remaining and not self._initial.mostly_telluric and all(each.has_data.any() for each in remaining.datasets):
            self._solver, self._problem = replace(self._solver, problem=remaining), remaining
            self._start = _starter(remaining, self._solver.config.start, self._of_gases)
            self.fitted.pop()
            model = self._fit(self._solver, self._first_state())
        elif mismatched[np.concatenate([each.has_data for each in problem.datasets])].all():
            raise OrderError("the stellar model's lines are not in these spectra")
        return model

    def _first_state(self) -> State:
        first = self._start.simplest(self._initial.velocity)
        return State(first, self._fresh_strengths(first, first.vectors))

    def _fresh_strengths(self, parameters: Parameters, components: Iterable[str]) -> Strengths:
        first = partial(self._solver.tuning.first_strengths, self._solver)
        return {
            name: np.vstack([first(name, row) for row in range(len(parameters.vectors[name]))]) for name in components
        }

    def grow(self, trial: FittedTrial, component: str, leap: bool = False) -> FittedTrial:
        growth, parameters, strengths = trial.growth[component], trial.state.parameters, trial.state.strengths
        if growth.gases and (leap or component in self._of_gases):
            return self._fit_gases(trial, component, growth.gases)
        if component in self._of_gases and component not in parameters.gases:
            raise OrderError("the search asked for an atmosphere, and no telluric lines can be told from the star's")
        with_feature = growth.template is None or (leap and growth.needs_feature)
        if with_feature and not growth.feature.vector.any():
            raise OrderError(f"the search asked for a {self.components[component]} feature in ranges with no data")

        if growth.template and component in parameters.gases:
            parameters = with_templates_for_gases(self._problem, parameters)
            strengths = {name: each for name, each in strengths.items() if name != component}
        elif growth.template:
            parameters = self._start.grow(parameters, component, growth.template)
        if with_feature:
            parameters = self._start.grow(parameters, component, growth.feature)
        fresh = self._fresh_strengths(parameters, [component])[component]
        earlier = strengths.get(component, fresh[:0])
        state = State(parameters, strengths | {component: np.vstack([earlier, fresh[len(earlier) :]])})

        is_first = self.components[component] == "telluric" and with_feature and not trial.features[component]
        afresh = self._start.restarts and not self._problem.spaces[component].given_rows
        if is_first and self._initial.mostly_telluric and afresh:
            state = self._atmosphere_first(state, component)
        return self._fit(trial.solver, state)

    def _fit_gases(self, trial: FittedTrial, telluric: str, gases: GasProposal) -> FittedTrial:
        parameters = with_gases(trial.state.parameters, telluric, gases)
        if all(dataset.member.velocity is not None for dataset in self._problem.datasets):
            parameters = replace(parameters, velocity=self._initial.velocity)  # Telluric lines have dragged its own.
        strengths = trial.state.strengths | self._fresh_strengths(parameters, [telluric])
        # The gases' own priors follow each line, where a smoothness for the whole order would hold the deep ones back.
        strengths[telluric] *= [not each.regularizer.adaptive for each in trial.solver.priors.terms(telluric, 1)]
        # Until the gases have their lines, free velocities would follow the atmosphere.
        return self._fit(trial.solver, State(parameters, strengths), velocities_held_for=1)

    def _atmosphere_first(self, state: State, telluric: str) -> State:
        seen = {dataset.star for dataset in self._problem.datasets_of(telluric)}
        stars = [name for name in self.components if name in seen and not self._problem.spaces[name].given_rows]
        parameters = start.atmosphere_first(self._problem, state.parameters, telluric, stars)
        return State(parameters, state.strengths | self._fresh_strengths(parameters, [telluric, *stars]))

    def forecast_gain(self, trial: FittedTrial, component: str) -> float:
        return trial.growth[component].gain

    def held_out_chi2(self, trial: FittedTrial, epochs: np.ndarray) -> float:
        return held_out_chi2(trial.solver, trial.state, np.asarray(epochs, bool))

    def _fit(self, solver: Solver, state: State, velocities_held_for: int = 0) -> FittedTrial:
        problem, scores = self._problem, state.parameters.scores
        features = {name: scores[name].shape[1] if name in scores else None for name in problem.spaces}
        # Under deep lines that the model cannot yet follow, free velocities would lock on to the atmosphere.
        unready = not all(features[dataset.telluric] for dataset in problem.datasets)
        held_for = velocities_held_for if not self._initial.mostly_telluric else SEARCH.rounds if unready else 1
        may_lack_air = any(features[name] is None and name not in self._of_gases for name in self.components)
        state = solver.optimize(state, WITHOUT_AIR if may_lack_air else SEARCH, held_for)
        if state.parameters.gases and state.status == "out-of-steps":
            # Deep lines regain their weight slowly, and what they still lack would buy a false feature.
            state = solver.optimize(state, FINAL)
        patient = self._initial.mostly_telluric and not unready and solver.config.rounds is None
        least = worth_fitting(problem.epoch_count)
        forecast = partial(forecast_growth, problem, components=self.components, of_gases=self._of_gases)
        for left in range(MOST_TERM_ROUNDS, -1, -1):
            predictions, weighting = solver.assess(state.parameters)
            growth = forecast(state.parameters, predictions, weighting.search)
            # The wettest night is the last to converge. A feature of its own would hide that, and spoil its velocity.
            if patient and any(
                each.gain > least and np.max(problem.epoch_shares(name) * each.feature.scores**2) > ONE_EPOCHS_OWN
                for name, each in growth.items()
            ):
                state, patient = solver.optimize(state, PATIENT), False
                predictions, weighting = solver.assess(state.parameters)
                growth = forecast(state.parameters, predictions, weighting.search)
            # Whatever is unexplained resembles every term a little, so the larger cause goes first. Only a term
            # with a spectrum of its own, such as airglow, can be the true cause of what looks like an atmosphere.
            plain = any(
                features[name] is None and (each.gases or each.gain > CLEARLY_LACKING) for name, each in growth.items()
            )
            rival = max([0.0, *(each.chi2 for each in growth.values() if each.gain > least)])
            found = forecast_terms(problem, state.parameters, predictions, weighting.search, False, rival, plain)
            chosen = next_terms(found, rival)
            if not chosen or not left:
                break
            state = solver.optimize(
                with_terms(state, chosen), SEARCH, SEARCH.rounds if held_for == SEARCH.rounds else 0
            )
        # Velocities that were held say nothing, so the metrics get those that this model would give.
        freed = state.parameters
        if held_for > 1:
            freed = refit_epochs(problem, freed, weighting.fit, steps=2, known=predictions).parameters
        metrics = candidate(problem, freed, features, weighting)
        self.fitted.append(FittedTrial(solver, state, features, metrics, growth, [] if rival or plain else found))
        return self.fitted[-1]

    def with_remaining_terms(self, trial: FittedTrial) -> tuple[State, list[TermForecast]]:
        """Add the terms that a feature had outbid to the chosen model. Also give the last forecasts."""
        solver, state, found = trial.solver, trial.state, trial.term_forecasts
        for name, kind in self.components.items() if solver.config.features is None else ():
            if kind == "telluric" and trial.features[name]:
                state = with_term_for_feature(solver, state, name)
        complete = state is trial.state and all(
            dataset.config.model.terms is None for dataset in solver.problem.datasets
        )
        for left in range(MOST_TERM_ROUNDS, -1, -1):
            if left < MOST_TERM_ROUNDS or not (found and complete):
                predictions, weighting = solver.assess(state.parameters)
                found = forecast_terms(solver.problem, state.parameters, predictions, weighting.search, True)
            if not left or not (chosen := next_terms(found)):
                break
            state = solver.optimize(with_terms(state, chosen), SEARCH)
        if any(not active.term.always for active in state.parameters.terms):
            weights = solver.assess(state.parameters)[1].search
            if (fewer := without_idle_terms(solver.problem, state.parameters, weights)) is not state.parameters:
                state = State(fewer, state.strengths)
        return state, found


def _starter(problem: Problem, choice: str, of_gases: Collection[str]) -> ResidualStart | PublishedStart:
    """Choose the starting values. The paper's start cannot serve a given template or columns of gas."""
    afresh = not of_gases and all(space.given_vectors is None for space in problem.spaces.values())
    return PublishedStart(problem) if choice == "empca" and afresh else ResidualStart(problem)
