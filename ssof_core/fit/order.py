"""Fitting one order, or several series that share a star or an atmosphere, from start to finish."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import jax
import numpy as np

from ssof_core.config.model import Config, Reduction
from ssof_core.data.base import rounded
from ssof_core.data.patterns import Pattern
from ssof_core.fit.evaluate import with_measurements
from ssof_core.fit.finish import Finished, finish
from ssof_core.fit.optimise.convergence import FINAL, FixedRounds, UntilConverged
from ssof_core.fit.optimise.gauge import with_templates_for_gases
from ssof_core.fit.optimise.regularization import Priors
from ssof_core.fit.optimise.solver import ByEvidence, Solver, State, Tuning
from ssof_core.fit.published.cross_validation import CrossValidation
from ssof_core.fit.search.fitter import FittedTrial, ModelFitter
from ssof_core.fit.search.greedy import exactly
from ssof_core.fit.search.terms import TermForecast
from ssof_core.fit.short_baseline import FEWEST_FOR_TEMPLATE, baseline
from ssof_core.fit.start.terms import with_starts
from ssof_core.fit.start.velocities import initial_velocities, within_given
from ssof_core.model.layout import lay_out
from ssof_core.model.member import Member
from ssof_core.model.problem import Kind, Problem
from ssof_core.plugin.fitting import Fitter
from ssof_core.plugin.registry import registry
from ssof_core.results.orders import OrderFit

TUNINGS = {"evidence": ByEvidence(), "cross-validation": CrossValidation(), "none": Tuning()}
FEW_SPECTRA = (
    f"the telluric model was learnt from fewer than {FEWEST_FOR_TEMPLATE} spectra, so under deep lines an order's own "
    "errors may be several times too small. A telluric library helps"
)


@jax.enable_x64(True)
@np.errstate(over="ignore", invalid="ignore")  # a wild trial step is refused, and is no cause for a warning
def fit_orders(members: Sequence[Member]) -> list[OrderFit]:
    """Search for the best model and measure the velocities (paper, §2.3 to §2.6), and give each member's fit.

    Args:
        members: Prepared series that share what their names say. The first one's config steers the fit.
    """
    members = list(map(with_starts, members))
    initial = initial_velocities(members)
    members = within_given(members, initial.velocity)
    problem, config = lay_out(members, initial.velocity), members[0].config
    problem, short_range, of_gases, warnings = baseline(problem, initial.velocity, config.fit.features is not None)

    fitter = ModelFitter(_solver(problem, config), initial, _growing(problem), of_gases)
    chosen = _reductions(_search(fitter, config))
    solver, (best, forecasts) = chosen["best"].solver, fitter.with_remaining_terms(chosen["best"])
    best = solver.optimize(solver.tuning.after_search(solver, best), FINAL)
    # Only the best model is tuned and polished. The others stay as the search left them.
    states = {trial: trial.state for trial in chosen.values()} | {chosen["best"]: best}
    if (plain := chosen.get("no-features")) and _lacks_atmosphere(plain, chosen["best"]):
        states[plain] = _without_features(solver, best)
    finished = {
        trial: finish(solver, state, config.fit.errors if state is best else "curvature")
        for trial, state in states.items()
    }
    warnings = dict.fromkeys(_thinly_learnt(chosen["best"]), FEW_SPECTRA) | warnings
    unfitted = [each for each in forecasts if each.is_worthwhile and not each.is_fitted]
    fits = [
        OrderFit(
            models=[each.models[n] for each in finished.values()],
            reductions={reduction: list(finished).index(trial) for reduction, trial in chosen.items()},
            candidates=[trial.metrics for trial in fitter.fitted],
            wavelength=rounded(np.exp(member.typical_log_wavelength), 32),
            snr=rounded(_continuum_snr(member), 8),
            pixel_range=member.pixel_range,
            z_bary=member.series.z_bary,
            lsf_offset=member.profiles.offset[member.profiles.core],
            lsf_profile=rounded(member.profiles.share.mean(axis=0)[:, member.profiles.core], 24),
            unfitted={each.term.name: each.forecast.gain for each in unfitted if each.dataset.index == n},
            patterns=_patterns(forecasts, finished[chosen["best"]], n),
            short_range=member.telluric in short_range,
            warnings=tuple(
                filter(None, [warnings.get(member.telluric), *(each.warning for each in member.starts.values())])
            ),
        )
        for n, member in enumerate(members)
    ]
    parameters = [each.parameters for each in finished.values()]
    pairs = zip(fits, solver.problem.datasets, strict=True)
    return [with_measurements(fit, solver.problem.alone(dataset), parameters) for fit, dataset in pairs]


def _patterns(forecasts: Sequence[TermForecast], finished: Finished, index: int) -> dict[str, Pattern]:
    """Gather the evidence that one data set has for the pooling, with the star's shifts on its stored zero point."""
    found, rv = {}, finished.models[index].rv
    for each in forecasts:
        if each.dataset.index == index and each.is_allowed and (own := each.forecast.pattern) and np.isfinite(rv).any():
            zero = np.nanmedian(finished.parameters.velocity[each.dataset.epochs] - rv)
            found[each.term.name] = own.replace(star_shift=own.star_shift - zero)
    return found


def _solver(problem: Problem, config: Config) -> Solver:
    parts = registry()
    regularizers = {
        name: [parts.create("regularizers", part, space.config.options) for part in space.config.fit.regularizers]
        for name, space in problem.spaces.items()
    }
    optimizer = parts.create("optimizers", config.fit.optimizer, config.options)
    stopping = partial(FixedRounds, config.fit.rounds) if config.fit.rounds else UntilConverged
    priors, tuning = Priors(problem.spaces, regularizers), TUNINGS[config.fit.tuning]
    return Solver(problem, priors, optimizer, config.fit, tuning, stopping)


def _growing(problem: Problem) -> dict[str, Kind]:
    """Name the components that the search may add to, each with its kind."""
    barred = {dataset.telluric for dataset in problem.datasets if not dataset.config.model.telluric}
    return {name: space.kind for name, space in problem.spaces.items() if name not in barred and not space.fixed}


def _search(fitter: ModelFitter, config: Config) -> Sequence[FittedTrial]:
    if config.fit.features is not None:
        return [cast(FittedTrial, exactly(cast(Fitter, fitter), *config.fit.features))]
    return registry().create("searches", config.fit.search, config.options).rank(fitter)


def _lacks_atmosphere(trial: FittedTrial, best: FittedTrial) -> bool:
    return trial.metrics.k_telluric is None and bool(best.metrics.k_telluric)


def _without_features(solver: Solver, state: State) -> State:
    """Keep only the templates. This stands in for the model with no features, where the search leapt over that."""
    parameters = with_templates_for_gases(solver.problem, state.parameters)
    for name, vectors in parameters.vectors.items():
        parameters = parameters.with_component(name, vectors[:1], parameters.scores[name][:, :0])
    return replace(state, parameters=parameters)


def _thinly_learnt(trial: FittedTrial) -> list[str]:
    """Name the atmospheres whose free features can trade with the velocities, which the errors do not show."""
    problem = trial.solver.problem
    afresh = [name for name, space in problem.spaces.items() if space.kind == "telluric" and not space.given_rows]
    gases = {name: each.number for name, each in trial.state.parameters.gases.items()}
    learnt = [name for name in afresh if (trial.features[name] or 0) > gases.get(name, 0)]
    return [name for name in learnt if problem.epochs_of(name).sum() < FEWEST_FOR_TEMPLATE]


def _reductions(ranked: Sequence[FittedTrial]) -> dict[Reduction, FittedTrial]:
    """Pick the best model, the largest, and the best of each simpler kind."""
    quiet = [trial for trial in ranked if trial.metrics.k_stellar == 0]
    found: dict[Reduction, Sequence[FittedTrial]] = {
        "best": ranked,
        "all-features": sorted(ranked, key=lambda trial: -trial.metrics.parameters),
        "no-stellar-features": quiet,
        "no-features": [trial for trial in quiet if not trial.metrics.k_telluric],
    }
    return {reduction: trials[0] for reduction, trials in found.items() if trials}


def _continuum_snr(member: Member) -> np.ndarray:
    """Estimate each pixel's S/N in the continuum, since flux over photon noise's variance is the same in a line."""
    some = slice(None, None, max(1, len(member.good) // 15))
    good, series = member.good[some], member.series
    ratio = np.where(good, np.maximum(series.flux[some], 0.1), 0) / np.where(good, series.variance[some], 1)
    return np.sqrt(np.median(ratio, axis=0))
