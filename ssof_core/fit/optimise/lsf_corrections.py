"""Fitting small corrections to the LSFs of data sets that share a star.

Alone, a data set's template takes up any error of its LSF. A shared or given template cannot, and the mismatch
would be paid for with features that spoil the velocities. The corrections are symmetric, so they move no line.
"""

from dataclasses import replace

import numpy as np

from ssof_core.fit.optimise.solver import SEARCH, Solver, State
from ssof_core.model.forward import predict
from ssof_core.model.problem import parameters_per_vector
from ssof_core.model.terms.lsf_correction import TERMS, with_lsf_corrections

LSF_CORRECTION_ROUNDS = 3
PRIOR_WIDTH = np.array([0.3, 0.05, 0.05])
LARGEST = np.array([1.0, 0.3, 0.3])
NUDGE = 0.05


def fit_lsf_corrections(solver: Solver, state: State) -> Solver | None:
    """The solver after one least-squares step on the corrections, or None if there is nothing to gain."""
    problem, parameters = solver.problem, state.parameters
    free = [
        len(problem.datasets_of(each.star)) > 1 or problem.spaces[each.star].given_vectors is not None
        for each in problem.datasets
    ]
    if not any(free):
        return None
    now = np.zeros((len(free), TERMS)) if problem.lsf_corrections is None else problem.lsf_corrections
    # Each atmosphere belongs to one instrument and has taken up its share already, so only the star's lines count.
    stars = {name: vectors for name, vectors in parameters.vectors.items() if problem.spaces[name].kind == "stellar"}
    alone = replace(parameters, vectors=stars)
    sharp = [np.asarray(each.flux) for each in predict(problem, alone)]
    nudged = [predict(with_lsf_corrections(problem, now + NUDGE * unit), alone) for unit in np.eye(TERMS)]
    predictions, weighting = solver.assess(parameters)

    matrix, right_side = np.tile(np.diag(PRIOR_WIDTH**-2), (len(free), 1, 1)), -now / PRIOR_WIDTH**2
    for n, block in enumerate(problem.blocks):
        model, weight = np.asarray(predictions[n].flux), np.asarray(weighting.fit[n])
        used = weight > 0
        columns = (
            np.array([np.asarray(each[n].flux)[used] / sharp[n][used] - 1 for each in nudged], float)
            * model[used]
            / NUDGE
        )
        row = next(k for k, dataset in enumerate(problem.datasets) if dataset is block.dataset)
        matrix[row] += columns * weight[used] @ columns.T
        right_side[row] += columns * weight[used] @ (np.asarray(block.flux) - model)[used]
    step = np.linalg.solve(matrix, right_side[..., None])[..., 0] * np.array(free)[:, None]
    if np.sum(step * right_side) < SEARCH.tolerance * min(parameters_per_vector(problem, name) for name in stars):
        return None
    return replace(solver, problem=with_lsf_corrections(problem, np.clip(now + step, -LARGEST, LARGEST)))
