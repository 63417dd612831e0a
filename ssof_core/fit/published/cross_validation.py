"""The paper's choice of regularization: each strength in turn, by the χ² of epochs that were not fitted."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from ssof_core.fit.optimise.held_out import held_out_chi2
from ssof_core.fit.optimise.solver import Solver, State, Tuning
from ssof_core.fit.published.adam import Adam

WEAKEST, STRONGEST = 1e-3, 1e12  # Strengths are sought within this range.
FACTOR = 10.0  # Each step of that search changes a strength by this factor.


class CrossValidation(Tuning):
    """Tunes each strength aᵢ of the chosen model by the χ² of epochs that are left out (paper, §2.5)."""

    def first_strengths(self, solver: Solver, component: str, row: int) -> np.ndarray:
        """Start with no priors, as the paper's search does. Only ADAM's small steps can do without them."""
        return solver.priors.initial_strengths(component, row) * (solver.config.optimizer != Adam.name)

    def after_search(self, solver: Solver, state: State) -> State:
        """Test on every third epoch, so that both sets span the seasons."""
        test = np.argsort(np.argsort(solver.problem.bjd)) % 3 == 1
        for name, rows, column, moderate in _terms(solver, state):
            state = _tune(solver, state, test, name, (rows, column), moderate)
        return state


def _tune(
    solver: Solver, state: State, test: np.ndarray, name: str, place: tuple[slice, int], moderate: float
) -> State:
    def with_strength(strength: float) -> State:
        values = state.strengths[name].copy()
        values[place] = strength
        return State(state.parameters, state.strengths | {name: values})

    return with_strength(walk_downhill(lambda strength: held_out_chi2(solver, with_strength(strength), test), moderate))


def walk_downhill(cost: Callable[[float], float], moderate: float) -> float:
    """From the best of a low, a moderate and a high strength, go by factors of ten to a local minimum."""
    cost = cache(cost)
    best = min(dict.fromkeys([WEAKEST, moderate, STRONGEST]), key=cost)
    while True:
        # Rounded, so that a step back finds the fit that is already made.
        nearby = [float(f"{strength:.12g}") for strength in (best * FACTOR, best / FACTOR)]
        lowest = min([best, *(strength for strength in nearby if WEAKEST <= strength <= STRONGEST)], key=cost)
        if lowest == best:
            return best
        best = lowest


def _terms(solver: Solver, state: State) -> Iterator[tuple[str, slice, int, float]]:
    """List the strengths as the paper tunes them: templates first, then by regularizer, the air before the star."""
    free = [name for name in state.strengths if not solver.problem.spaces[name].fixed]
    names = sorted(free, key=lambda name: solver.problem.spaces[name].kind == "stellar")
    for row, rows in enumerate([slice(0, 1), slice(1, None)]):
        for column in range(max((state.strengths[name].shape[1] for name in names), default=0)):
            for name in names:
                moderate = solver.priors.initial_strengths(name, row)
                if row < len(state.strengths[name]) and column < len(moderate) and moderate[column] > 0:
                    yield name, rows, column, float(moderate[column])
