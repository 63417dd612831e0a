"""Setting each vector's smoothness prior from the data, by the marginal likelihood (MacKay's update).

At the best strength, the prior's share of the loss equals the number of modes that the data determine.
That number follows from the local information and the LSF's spectrum, with no further fit.
"""

import numpy as np

from ssof_core.fit.optimise.curvature import Curvature
from ssof_core.fit.optimise.regularization import Priors, Strengths
from ssof_core.model.parameters import Parameters
from ssof_core.model.problem import Problem

FREQUENCIES = (np.arange(64) + 0.5) * np.pi / 64
LARGEST_CHANGE = 100.0  # per round, as a vector that has not converged misleads
SMALLEST_CHANGE = 1.5  # a strength this close is as good, and holding it lets the fit converge
FEWEST_MODES = 0.02  # per LSF width: a feature of pure noise is shrunk, but not to nothing


def update_strengths(
    problem: Problem, parameters: Parameters, curvature: Curvature, priors: Priors, strengths: Strengths
) -> Strengths:
    updated = {name: values.copy() for name, values in strengths.items()}
    for name, vectors in parameters.vectors.items():
        space = problem.spaces[name]
        passed = np.abs(np.exp(1j * np.outer(FREQUENCIES, np.arange(len(space.response)))) @ space.response) ** 2
        for row, vector in enumerate(vectors):
            departure = priors.departure(name, row, vector)[0]
            information = np.sort(curvature.moments[name][row, row])[len(vector) // 64 :: len(vector) // 32]
            data = 2 * information[:, None] * passed
            fewest = FEWEST_MODES * len(vector) * space.grid.velocity_step / space.lsf_width
            for column, term in enumerate(priors.terms(name, row)):
                strength = strengths[name][row, column]
                bands = term.regularizer.curvature(departure, term.spectrum) if term.regularizer.adaptive else None
                if bands is None or strength == 0:
                    continue
                middle = bands[:, len(vector) // 2]
                prior = 2 * np.cos(np.outer(FREQUENCIES, np.arange(len(middle)))) @ middle - middle[0]
                modes = len(vector) * np.mean(data / (data + strength * np.maximum(prior, 1e-12)))
                cost = 2 * strength * term.evaluate(departure)[0]
                change = np.clip(modes / max(cost, 1e-9), 1 / LARGEST_CHANGE, LARGEST_CHANGE if modes > fewest else 1)
                if cost > 0 and not 1 / SMALLEST_CHANGE < change < SMALLEST_CHANGE:
                    updated[name][row, column] *= change
    return updated
