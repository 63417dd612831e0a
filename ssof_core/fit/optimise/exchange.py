"""The preconditioner's steps for structure that is added to the star and taken from the atmosphere.

Only the star's motion, and the change of the columns of gas, tell the two apart. Without steps of their own these
directions would take hundreds of gradients.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import ndimage

from ssof_core.fit.optimise import banded
from ssof_core.fit.optimise.curvature import Curvature
from ssof_core.fit.optimise.regularization import score_prior
from ssof_core.model.parameters import Parameters
from ssof_core.model.problem import Problem

SHIFT_TAPS = 13  # A cubic spline's response to one node has fallen to a thousandth within this many.


class TemplateExchange:
    """Steps along a smooth φ that is added to every stellar template and taken from every telluric one.

    It changes epoch n by about shift_n × φ′, so its curvature is a Laplacian weighted by `Curvature.shift_moment`.
    `priors` has the banded curvatures of each template's priors.
    """

    def __init__(self, problem: Problem, curvature: Curvature, priors: Mapping[str, Sequence[np.ndarray]]) -> None:
        grids = {name: space.grid for name, space in problem.spaces.items()}
        first = {name: grid.first - curvature.mean_shift.get(name, 0) for name, grid in grids.items()}
        origin = min(first.values())
        self._places = {name: slice(first[name] - origin, first[name] - origin + grids[name].size) for name in grids}
        self._signs = {name: 1 if space.kind == "stellar" else -1 for name, space in problem.spaces.items()}

        width = max([2, *(len(bands) for each in priors.values() for bands in each)])
        matrix = np.zeros((width, max(place.stop for place in self._places.values())))
        moment = np.zeros(matrix.shape[1])
        for name, place in self._places.items():
            matrix[0, place] += 1e-6 * curvature.moments[name][0, 0].mean()
            for bands in priors[name]:
                for distance, band in enumerate(bands):
                    matrix[distance, place.start : place.stop - distance] += band[: len(band) - distance]
            moment[place] += 2 * (curvature.shift_moment.get(name, 0) + curvature.moments[name][0, 0])
        # A pixel ties together the whole stretch between its place in the two frames, even beyond the order's ends.
        moment = np.maximum(ndimage.uniform_filter1d(moment, 2 * curvature.reach + 1), 0)
        moment[-1] = 0
        matrix[:2] += [moment + np.roll(moment, 1), -moment]
        self._factor = banded.factor(matrix)

    def add_step(self, gradient: Parameters, step: Parameters) -> None:
        combined = np.zeros(self._factor.shape[1])
        for name, place in self._places.items():
            combined[place] += self._signs[name] * gradient.vectors[name][0]
        change = banded.solve(self._factor, combined)
        for name, place in self._places.items():
            step.vectors[name][0, :] += self._signs[name] * change[place]


class GasExchange:
    """Steps that change the gases' spectra or mean columns, and give the star the opposite of their mean effect.

    What is left in the data is the change of the columns about their means, and the star's motion across the lines.
    That is taken to first order, so the motion must be smaller than a line. A larger one needs no such steps, and
    beside a black line they would overshoot a hundredfold.

    Args:
        problem, parameters, curvature: The fit as it stands.
        priors: By component and then by row, the banded curvatures of the priors.
        telluric: The name of an atmosphere that is made of gases.
        damping: As `banded.factor_interleaved` takes it.
    """

    def __init__(
        self,
        problem: Problem,
        parameters: Parameters,
        curvature: Curvature,
        priors: Mapping[str, Sequence[Sequence[np.ndarray]]],
        telluric: str,
        damping: np.ndarray | float,
    ) -> None:
        [dataset], space, moments = problem.datasets_of(telluric), problem.spaces[telluric], curvature.moments[telluric]
        self._telluric, self._star = telluric, dataset.star
        self._means = problem.epoch_shares(telluric) @ parameters.scores[telluric]
        shift, spread = np.divide(problem.motion(telluric, parameters.velocity), space.grid.velocity_step)
        start, fraction = divmod(space.grid.first - problem.spaces[self._star].grid.first + shift + 0.5, 1)
        self._place = slice(int(start), int(start) + space.grid.size)
        self._taps = ndimage.shift(np.eye(SHIFT_TAPS)[SHIFT_TAPS // 2], fraction - 0.5)
        if problem.spaces[self._star].is_spline:
            self._taps = ndimage.spline_filter1d(self._taps)

        # What the star takes is resisted by its motion, by its own priors, and by any other data set that sees it.
        slope, root = np.convolve(space.response, [1, -1]), spread * np.sqrt(2 * moments[0, 0])
        overlap = np.correlate(slope, slope, "full")[len(slope) - 1 :]
        kept = np.flatnonzero(np.abs(overlap) > 0.01 * overlap[0])[-1] + 1
        overlap[0] += 2 * np.abs(overlap[kept:]).sum() + 0.05 * overlap[0]  # So cut, it stays positive definite.
        moved = np.array([overlap[d] * root * np.r_[root[d:], np.zeros(d)] for d in range(kept)])
        others = 1 - problem.epoch_shares(self._star)[dataset.epochs].sum()
        moved[0] += 2 * max(others, 0) * curvature.moments[self._star][0, 0, self._place]
        resistance = [moved, *(bands[:, self._place] for bands in priors[self._star][0])]

        centring = np.c_[-self._means, np.eye(len(self._means))]
        centred = np.einsum("ki,ijn,lj->kln", centring, moments, centring)
        centred += 1e-5 * np.eye(len(self._means))[..., None] * moments[0, 0]  # The moments are summed in float32.
        self._factor = banded.factor_interleaved(
            2 * centred, space.response, priors[telluric][1:], damping, (self._means, resistance)
        )
        spectra = parameters.vectors[telluric][1 : 1 + parameters.gases[telluric].number]
        self._in_star = [np.convolve(each, self._taps, "same") for each in spectra]
        self._offset_curvatures = [
            2 * precision.sum() + sum(each @ banded.product(bands, each) for bands in resistance)
            for each, precision in zip(spectra, score_prior(parameters, telluric)[1].T, strict=False)
        ]

    def add_step(self, gradient: Parameters, step: Parameters) -> None:
        pull, star = gradient.vectors[self._star][0, self._place], step.vectors[self._star][0, self._place]
        net = gradient.vectors[self._telluric][1:] - np.outer(self._means, np.correlate(pull, self._taps, "same"))
        change = banded.solve_interleaved(self._factor, net)
        step.vectors[self._telluric][1:] += change
        star -= np.convolve(self._means @ change, self._taps, "same")
        for gas, (spectrum, curvature) in enumerate(zip(self._in_star, self._offset_curvatures, strict=True)):
            offset = (gradient.scores[self._telluric][:, gas].sum() - spectrum @ pull) / curvature
            step.scores[self._telluric][:, gas] += offset
            star -= offset * spectrum
