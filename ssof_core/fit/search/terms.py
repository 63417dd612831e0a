"""Which terms the residuals ask for. A forecast costs a few derivatives of the model, and no fit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.evidence import WORTH_FITTING, price_of_term
from ssof_core.fit.optimise.constraints import doppler_direction
from ssof_core.fit.optimise.convergence import PATIENT
from ssof_core.fit.optimise.solver import Solver, State
from ssof_core.fit.search.linear_forecast import PRICE_OF_LASTING, Assessed, is_swept, linear_forecasts
from ssof_core.fit.start.terms import NO_FORECAST, blamed_on, scene_of, unknowns_of, with_term
from ssof_core.model.forward import Prediction, predict
from ssof_core.model.grid import log_shift
from ssof_core.model.parameters import Parameters
from ssof_core.model.problem import Dataset, Problem, in_sequence, parameters_per_feature
from ssof_core.plugin.registry import registry
from ssof_core.plugin.term import GRID_STAGES, Forecast, Residuals, Term, overrides

WORTH_RENEWING = WORTH_FITTING / 10  # Renewing a fitted term's held blocks adds no parameter, so less is enough.
SAMPLED_EPOCHS = 50  # The engine's own forecast is scaled up from this many epochs, which measure an rms to 10%.
WITHIN_REACH = 0.2  # A term is screened out if one batch forecasts under this share of the gain that it needs.
CLEAR_RIVAL = 20.0  # A term that could outbid this many times the least worthwhile gain shows in any one batch.


class TermForecast(NamedTuple):
    """A term's forecast for one data set."""

    dataset: Dataset
    term: Term
    forecast: Forecast
    is_fitted: bool
    """Whether the term is in the model already, and the forecast is of renewing its held blocks."""

    @property
    def is_named(self) -> bool:
        return not self.is_fitted and self.term.name in self.dataset.config.model.named_terms

    @property
    def is_worthwhile(self) -> bool:
        # What a library gave was measured on more spectra, so to replace it costs as much as a new term.
        is_own = self.is_fitted and self.term.name not in self.dataset.member.given_terms
        least = WORTH_RENEWING * self.dataset.has_data.sum() if is_own else least_gain(self.dataset)
        return self.is_named or self.forecast.gain > least

    @property
    def is_allowed(self) -> bool:
        return self.is_fitted or self.is_named or self.dataset.config.model.terms is None


def next_terms(found: Sequence[TermForecast], rival: float = -np.inf) -> list[TermForecast]:
    """Pick each data set's best term that is worth fitting, if together they would gain more χ² than `rival`."""
    wanted = [each for each in found if each.is_allowed and each.is_worthwhile]
    best = {each.dataset.index: each for each in reversed(wanted)}
    return list(best.values()) if sum(each.forecast.gain for each in best.values()) >= rival else []


def with_terms(state: State, chosen: Sequence[TermForecast]) -> State:
    """Add these terms at their forecasts. A block that the engine's own forecast holds at zero stays there."""
    parameters = state.parameters
    for dataset, term, forecast, _ in chosen:
        unknowns = unknowns_of(term, scene_of(dataset, parameters))
        if not overrides(term, "forecast"):
            unknowns |= {
                name: unknowns[name].replace(tuned=False) for name, width in forecast.priors.items() if not width
            }
        parameters = with_term(parameters, dataset, term, forecast, unknowns)
    return State(parameters, state.strengths)


def with_term_for_feature(solver: Solver, state: State, telluric: str) -> State:
    """Put a term in place of a telluric feature that is mostly a shift, if that makes the better model by AIC.

    The search compares forecasts, and the fit that those are made from may not have converged. A feature then wins by
    what is left of that misfit, and goes on to learn what a term would describe with far fewer parameters.
    """
    problem, parameters = solver.problem, state.parameters
    vectors, scores, space = parameters.vectors[telluric], parameters.scores[telluric], problem.spaces[telluric]
    changes = np.vstack([doppler_direction(problem, parameters, telluric), vectors[1:]])
    seen = convolve1d(changes * np.exp(parameters.typical_spectrum(telluric)), space.response)
    share = (seen @ seen[0]) ** 2 / np.maximum(np.vecdot(seen, seen) * (seen[0] @ seen[0]), 1e-300)
    share[: max(1, space.given_rows, 1 + getattr(parameters.gases.get(telluric), "number", 0))] = 0
    if share[row := int(share.argmax())] < 1 / 2:
        return state
    fewer = State(
        parameters.with_component(telluric, np.delete(vectors, row, 0), np.delete(scores, row - 1, 1)),
        state.strengths | {telluric: np.delete(state.strengths[telluric], row, 0)},
    )
    weighting = solver.assess(parameters)[1]
    found = forecast_terms(problem, fewer.parameters, predict(problem, fewer.parameters), weighting.search, False)
    if not (chosen := next_terms(found)):
        return state
    other = solver.optimize(with_terms(fewer, chosen), PATIENT)
    loss = (solver.assess(other.parameters)[1].chi2 - weighting.chi2) / max(1, weighting.reduced_chi2)
    return other if loss < 2 * parameters_per_feature(problem, telluric) else state


def least_gain(dataset: Dataset) -> float:
    """Give the χ² that an addition to the model must gain if it is to matter to this data set's velocities."""
    return price_of_term(int(dataset.has_data.sum()))


def forecast_terms(
    problem: Problem,
    parameters: Parameters,
    predictions: Sequence[Prediction],
    weights: Sequence[np.ndarray],
    everything: bool,
    rival: float = 0.0,
    only_spectra: bool = False,
) -> list[TermForecast]:
    """The forecasts of the terms that may be fitted, or with `everything` of those that are barred too; best first.

    A term that one batch of epochs shows to be far from worthwhile, or from the gain `rival`, gets a forecast of 0.
    With `only_spectra`, only the terms that have a spectrum of their own in the observer's frame are forecast.
    """
    found = []
    for dataset in problem.datasets:
        own = [each for each in zip(problem.batches, predictions, weights, strict=True) if each[0].dataset is dataset]
        # If neither the atmosphere nor the star's motion sets the two frames apart, any term could pass for a velocity.
        swept = is_swept(dataset, parameters)
        automatic = (swept or dataset.telluric in parameters.vectors) and (
            everything or dataset.config.model.terms is None
        )
        terms, scene = [], scene_of(dataset, parameters)
        for term in _candidates(dataset, bool(automatic)):
            blocks, name = unknowns_of(term, scene).values(), term.name
            # A lasting spectrum of a term's own cannot be told from that of a star that stands still.
            lasting = any(each.per in ("node", "pixel") for each in blocks)
            separable = swept or name in dataset.member.required_terms or not lasting
            like_air = any(each.per == "node" and not each.margin for each in blocks)
            if separable and (not only_spectra or (like_air and name not in dataset.config.model.named_terms)):
                terms.append(term)
        if terms and dataset.has_data.any():
            found += _dataset_forecasts(problem, parameters, own, terms, rival / len(problem.datasets))
    return sorted(found, key=lambda each: -each.forecast.gain)


def _dataset_forecasts(
    problem: Problem, parameters: Parameters, own: Sequence[Assessed], terms: Sequence[Term], rival: float
) -> list[TermForecast]:
    dataset = own[0][0].dataset
    fitted = {each.term.name for each in parameters.terms if each.dataset == dataset.index}
    least, screened = least_gain(dataset), set[str]()
    if len(own) > 1:
        # Few epochs cannot show a weak term that lasts, or moonlight. So such terms' own forecasts get them all.
        doubtful = [
            term
            for term in terms
            if term.name not in (*fitted, *dataset.config.model.named_terms)
            and (not overrides(term, "forecast") or rival > CLEAR_RIVAL * least)
        ]
        worst = max(own, key=lambda each: np.vdot(each[2], (each[0].flux - each[1].flux) ** 2) / len(each[2]))
        rough = _forecasts(problem, parameters, [worst], doubtful)
        screened = {name for name, each in rough.items() if each.gain < WITHIN_REACH * max(least, rival)}
    found = _forecasts(problem, parameters, own, [term for term in terms if term.name not in screened])
    found |= dict.fromkeys(screened, NO_FORECAST)
    return [TermForecast(dataset, term, found[term.name], term.name in fitted) for term in terms if term.name in found]


def _forecasts(
    problem: Problem, parameters: Parameters, sample: Sequence[Assessed], terms: Sequence[Term]
) -> dict[str, Forecast]:
    """Forecast each term from some batches of one data set, with the gains scaled up to all of it."""
    dataset, found, linear = sample[0][0].dataset, {}, []
    residuals = cache(lambda: _residuals(problem, parameters, sample))
    for term in terms:
        blocks = [each.key for each in parameters.blocks(dataset.index) if each.key[1] == term.name]
        values = {key[2]: parameters.values[key] for key in blocks}
        has_own = overrides(term, "forecast")
        if has_own and (forecast := _own_forecast(term, replace(residuals(), values=values))) is not None:
            found[term.name] = replace(forecast, gain=forecast.gain * len(dataset.slot) / len(residuals().weight))
        elif not blocks:
            linear.append(term)
    if linear:
        enough = sample[: -(-SAMPLED_EPOCHS // len(sample[0][0].epochs))]
        forecasts = linear_forecasts(problem, parameters, dataset, linear, enough)
        found |= {term.name: forecast for term, forecast in zip(linear, forecasts, strict=True)}
    return found


def without_idle_terms(problem: Problem, parameters: Parameters, weights: Sequence[np.ndarray]) -> Parameters:
    """A term may have gone in for what a later feature explains. It goes if it now earns under half its price."""

    def chi2(trial: Parameters) -> float:
        residuals = (
            batch.flux - each.flux for batch, each in zip(problem.batches, predict(problem, trial), strict=True)
        )
        return sum(np.sum(weight * each**2, dtype=float) for weight, each in zip(weights, residuals, strict=True))

    for active in parameters.terms:
        dataset = problem.datasets[active.dataset]
        if active.term.always or active.term.name in dataset.member.required_terms:
            continue
        free = [each.per for name, each in active.unknowns.items() if active.priors[name]]
        price = WORTH_FITTING + (free.count("exposure") or PRICE_OF_LASTING * ("dataset" in free))
        without = parameters.without_term(active)
        if chi2(without) - chi2(parameters) < price * dataset.has_data.sum() / 2:
            parameters = without
    return parameters


def _candidates(dataset: Dataset, automatic: bool) -> Iterator[Term]:
    model = dataset.config.model
    for name, entry in registry().entries("terms").items():
        chosen = automatic and entry.value.automatic
        is_settled = name in dataset.member.given_terms and name not in dataset.member.priors
        if not is_settled and (chosen or name in model.named_terms):
            term = registry().create("terms", name, dataset.config.options)
            if name in model.named_terms or model.product != "pixel" or not set(GRID_STAGES).intersection(term.stages):
                yield term


def _own_forecast(term: Term, residuals: Residuals) -> Forecast | None:
    with blamed_on(term, "failed in its forecast"):
        forecast = term.forecast(residuals)
        return None if forecast is None else replace(forecast, gain=float(np.nan_to_num(forecast.gain)))


def _residuals(problem: Problem, parameters: Parameters, sample: Sequence[Assessed]) -> Residuals:
    batches, predictions, weights = zip(*sample, strict=True)
    dataset, joined = batches[0].dataset, partial(in_sequence, batches)
    scene, rest, weight = dataset.scene, problem.spaces[dataset.star].grid, joined(weights)
    epochs, filled = joined(batch.epochs for batch in batches), (weight > 0).astype(weight.dtype)
    rows, model = epochs - dataset.epochs.start, joined(each.flux for each in predictions) * filled
    return Residuals(
        scene=scene.of_exposures(rows),
        residual=joined(batch.flux for batch in batches) * filled - model,
        weight=weight,
        model=model,
        by_velocity=joined(each.velocity_tangent for each in predictions) * filled,
        pixel=joined(batch.pixel for batch in batches),
        pixel_count=dataset.slot.shape[1],
        star_shift=-SPEED_OF_LIGHT * log_shift(np.log1p(dataset.series.z_bary[rows]), parameters.velocity[epochs]),
        template=np.interp(np.log(scene.wavelength), rest.log_wavelength, np.exp(parameters.vectors[dataset.star][0])),
        values={},
        in_velocities=joined(batch.in_velocities for batch in batches),
    )
