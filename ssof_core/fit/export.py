"""From the solver's arrays to the results that are stored."""

import numpy as np
from scipy.ndimage import convolve1d

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.results import Component, OrderModel
from ssof_core.fit.solver import Solver, State
from ssof_core.fit.velocities import EpochFit, refit_epochs
from ssof_core.model.problem import Dataset, Problem

SPLINE_AT_NODES = np.array([1, 4, 1]) / 6


def finish(solver: Solver, state: State) -> list[OrderModel]:
    """Measure the final velocities under the stricter mask. One model for each data set."""
    problem = solver.problem
    predictions, weighting = solver.assess(state.parameters)
    strict = [weight * block.in_velocities for block, weight in zip(problem.blocks, weighting.fit, strict=True)]
    found = refit_epochs(problem, state.parameters, strict)
    error = found.errors.velocity
    measured = found.settled & (error > 0)
    weight = np.where(measured, 1 / np.where(measured, error, 1) ** 2, 0)

    models = []
    for dataset in problem.datasets:
        # The mean velocity is degenerate with a shift of the star: pin it to zero, over all who see that star.
        share = weight * problem.epochs_of(dataset.star)
        zero = float(share @ found.parameters.velocity / share.sum()) if share.any() else 0.0
        rv = (found.parameters.velocity - zero) / (1 + zero / SPEED_OF_LIGHT)
        chi2, total_weight = 0.0, 0.0
        for block, prediction, tamed in zip(problem.blocks, predictions, weighting.search, strict=True):
            if block.dataset is dataset:
                chi2 += float(np.sum(np.asarray(tamed) * np.square(np.asarray(block.flux - prediction.flux)), dtype=float))
                total_weight += float(np.sum(np.asarray(tamed), dtype=float))
        has_air = dataset.air in state.parameters.vectors
        model = OrderModel(
            rv=np.where(measured, rv, np.nan)[dataset.epochs],
            rv_err=np.where(measured, error, np.nan)[dataset.epochs],
            stellar=_component(problem, found, dataset, dataset.star, np.log1p(zero / SPEED_OF_LIGHT)),
            telluric=_component(problem, found, dataset, dataset.air, 0.0) if has_air else None,
            continuum=found.parameters.continuum[dataset.epochs, : dataset.config.model.continuum_degree + 1],
            reduced_chi2=weighting.reduced_chi2,
            residual_rms=float(np.sqrt(chi2 / total_weight)),
            fault=_fault(state, measured[dataset.epochs], dataset),
            regularization=_strengths(solver, state, dataset),
        )
        models.append(model)
    return models


def _component(problem: Problem, found: EpochFit, dataset: Dataset, name: str, log_shift: float) -> Component:
    space, vectors = problem.spaces[name], found.parameters.vectors[name]
    if space.kind == "stellar":
        vectors = convolve1d(vectors, SPLINE_AT_NODES, mode="mirror")
    blank = np.where(dataset.has_data, 0, np.nan)[:, None]
    return Component(
        log_start=space.grid.log_start + log_shift,
        log_step=space.grid.log_step,
        form=space.form,
        template=np.exp(vectors[0]),
        features=vectors[1:],
        scores=found.parameters.scores[name][dataset.epochs] + blank,
        score_err=found.errors.scores[name][dataset.epochs] + blank,
    )


def _fault(state: State, measured: np.ndarray, dataset: Dataset) -> str | None:
    if not state.converged:
        return "the fit did not converge"
    if measured.sum() < dataset.has_data.sum() / 2:
        return "the velocities of most epochs did not converge"
    return None


def _strengths(solver: Solver, state: State, dataset: Dataset) -> dict[str, float]:
    """Features are numbered from 1."""
    return {
        term.label + (f"-{row}" if row else ""): float(strength)
        for name in (dataset.star, dataset.air)
        for row, strengths in enumerate(state.strengths.get(name, []))
        for term, strength in zip(solver.priors.terms(name, row), strengths, strict=True)
    }
