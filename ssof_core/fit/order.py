"""Fitting one order from start to finish."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from ssof_core.data.config import Config
from ssof_core.data.errors import OrderError
from ssof_core.data.results import OrderFit, OrderModel, Reduction
from ssof_core.data.series import OrderSeries
from ssof_core.fit import short_baseline, start
from ssof_core.fit.export import finish
from ssof_core.fit.fitter import Model, ModelFitter
from ssof_core.fit.published.cross_validation import cross_validate
from ssof_core.fit.regularization import Priors
from ssof_core.fit.search import exactly
from ssof_core.fit.solver import FINAL, Solver
from ssof_core.model.layout import lay_out
from ssof_core.model.member import Member
from ssof_core.plugin.fitting import Fitter
from ssof_core.plugin.parts import LineSpread
from ssof_core.plugin.registry import registry

FEWEST_EPOCHS = 3
FEWEST_PIXELS = 100


class OrderInput(NamedTuple):
    """A prepared series and how to fit it."""

    series: OrderSeries
    lsf: LineSpread
    config: Config


def fit_orders(inputs: Sequence[OrderInput]) -> list[OrderFit]:
    """Search for the best model of these series, which show one star, and measure their velocities."""
    members = [Member(*given, air=f"telluric-{n}" if n else "telluric") for n, given in enumerate(inputs)]
    for member in members:
        _check_enough_data(member)
    surveys = [start.survey(member) for member in members]
    survey = start.Survey(np.concatenate([s.velocity for s in surveys]), any(s.mostly_telluric for s in surveys))
    solver = _solver(members, survey.velocity)
    problem, config = solver.problem, members[0].config
    airs = [name for name, space in problem.spaces.items() if space.kind == "telluric" and space.config.model.telluric]
    short = [name for name in airs if short_baseline.is_short(problem, name, survey.velocity)]
    forced = config.fit.features is not None
    masked = [] if forced else short
    growing = [name for name in airs if name not in masked]
    if growing or not masked:  # with no telluric model at all, a stellar feature would hide the atmosphere
        growing += [name for name, space in problem.spaces.items() if space.kind == "stellar"]
    fitter = ModelFitter(solver, survey, {name: problem.spaces[name].kind for name in growing})
    chosen = _reductions(_search(fitter, config))
    finished = {
        trial: _finish(solver, trial, trial is chosen["best"], masked) for trial in dict.fromkeys(chosen.values())
    }
    warning = short_baseline.FORCED_WARNING if forced else short_baseline.WARNING
    return [
        OrderFit(
            models=[models[n] for models in finished.values()],
            reductions={reduction: list(finished).index(trial) for reduction, trial in chosen.items()},
            candidates=[trial.metrics for trial in fitter.fitted],
            wavelength=np.exp(member.typical_log_wavelength),
            snr=_continuum_snr(member),
            lsf_offset=member.profiles.offset[member.profiles.core],
            lsf_profile=member.profiles.share.mean(axis=0)[:, member.profiles.core],
            warnings=(warning,) if member.air in short else (),
        )
        for n, member in enumerate(members)
    ]


def _check_enough_data(member: Member) -> None:
    epochs = int(np.sum(member.good.sum(axis=1) >= FEWEST_PIXELS))
    if epochs < FEWEST_EPOCHS:
        raise OrderError(f"only {epochs} epochs have {FEWEST_PIXELS} usable pixels; {FEWEST_EPOCHS} are needed")


def _solver(members: Sequence[Member], velocity: np.ndarray) -> Solver:
    problem, config, parts = lay_out(members, velocity), members[0].config, registry()
    regularizers = {
        name: [parts.create("regularizers", part, space.config.options) for part in space.config.fit.regularizers]
        for name, space in problem.spaces.items()
    }
    optimizer = parts.create("optimizers", config.fit.optimizer, config.options)
    return Solver(problem, Priors(problem.spaces, regularizers), optimizer, config.fit)


def _search(fitter: ModelFitter, config: Config) -> Sequence[Model]:
    if config.fit.features is None:
        return registry().create("searches", config.fit.search, config.options).rank(fitter)
    return [cast(Model, exactly(cast(Fitter, fitter), *config.fit.features))]


def _finish(solver: Solver, trial: Model, best: bool, masked: list[str]) -> list[OrderModel]:
    """Only the best model is tuned and polished; the others stay as the search left them."""
    state, faults = trial.state, dict[str, str]()
    if best:
        state = cross_validate(solver, state) if solver.config.tuning == "cross-validation" else state
        state = solver.settle(state, FINAL)
    if masked:
        solver, state, faults = short_baseline.mask_atmosphere(solver, state, masked)
    return finish(solver, state, solver.config.errors if best else "curvature", faults)


def _reductions(ranked: Sequence[Model]) -> dict[Reduction, Model]:
    """The best model, the largest, and the best of each simpler kind."""
    if not ranked:
        raise OrderError("the search returned no model")
    quiet = [trial for trial in ranked if trial.metrics.k_stellar == 0]
    constant = [trial for trial in quiet if not trial.metrics.k_telluric]
    largest = sorted(ranked, key=lambda trial: -trial.metrics.parameters)
    found: dict[Reduction, Sequence[Model]] = {
        "best": ranked,
        "all-features": largest,
        "no-stellar-features": quiet,
        "no-features": constant,
    }
    return {reduction: trials[0] for reduction, trials in found.items() if trials}


def _continuum_snr(member: Member) -> np.ndarray:
    """For photon noise, flux over variance does not depend on the depth of a line."""
    some = slice(None, None, max(1, len(member.good) // 15))
    good, series = member.good[some], member.series
    ratio = np.where(good, np.maximum(series.flux[some], 0.1), 0) / np.where(good, series.variance[some], 1)
    return np.sqrt(np.median(ratio, axis=0))
