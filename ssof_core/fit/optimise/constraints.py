"""The linear constraints on one round's steps."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from ssof_core.fit.optimise.curvature import Curvature, feature_scale
from ssof_core.model.parameters import Parameters
from ssof_core.model.problem import Problem


@dataclass(frozen=True)
class Held:
    """What a round leaves as it is."""

    velocities: bool = False
    vectors: Collection[str] = ()


@dataclass(frozen=True)
class Projector:
    """Removes from the rows of an array what they hold of the rows of `directions`, as `duals` measures it."""

    directions: np.ndarray
    duals: np.ndarray
    """`duals @ directions.T` is the identity."""

    def project(self, rows: np.ndarray, transposed: bool) -> np.ndarray:
        read, remove = (self.directions, self.duals) if transposed else (self.duals, self.directions)
        return rows - rows @ read.T @ remove


class Constraints:
    """Keeps held parameters fixed, features within their ranges, and stellar ones orthogonal to a Doppler shift.

    It also keeps scores from being shifted, scaled or mixed. Only the priors could tell such a change, and they
    would drive it without end.
    """

    def __init__(self, problem: Problem, parameters: Parameters, curvature: Curvature, held: Held) -> None:
        self.held, self._spaces = held, problem.spaces
        free = [name for name, scores in parameters.scores.items() if scores.shape[1] and name not in held.vectors]
        self.scaled = [name for name in free if problem.spaces[name].given_vectors is None]
        self._gauges = {name: _score_gauge(parameters.scores[name], problem.epoch_shares(name)) for name in self.scaled}
        self._doppler = {}
        for star in curvature.doppler.keys() & free:
            direction = doppler_direction(problem, parameters, star) * problem.spaces[star].support
            scale, metric = feature_scale(problem, parameters, star), curvature.doppler[star]
            if overlap := metric @ direction:
                self._doppler[star] = Projector((direction * scale)[None], (metric / scale / overlap)[None])

    def impose(self, parameters: Parameters) -> Parameters:
        """Move whatever the stellar features hold of a Doppler shift into the velocities."""
        for star, doppler in self._doppler.items():
            vectors, scores = parameters.vectors[star], parameters.scores[star]
            velocity = parameters.velocity + scores @ (vectors[1:] @ doppler.duals[0])
            vectors = np.vstack([vectors[0], doppler.project(vectors[1:], transposed=False)])
            parameters = replace(parameters.with_component(star, vectors, scores), velocity=velocity)
        return parameters

    def project(self, step: Parameters, transposed: bool = False) -> None:
        """Make a step keep to the constraints, in place; or with `transposed`, a gradient."""
        if self.held.velocities:
            step.velocity[:] = 0
        for name, vectors in step.vectors.items():
            if name in self.held.vectors:
                vectors[:] = 0
            vectors[1:] *= self._spaces[name].support
            if name in self._doppler:
                vectors[1:] = self._doppler[name].project(vectors[1:], transposed) * self._spaces[name].support
        for name, gauge in self._gauges.items():
            step.scores[name][:] = gauge.project(step.scores[name].T, transposed).T


def doppler_direction(problem: Problem, parameters: Parameters, star: str) -> np.ndarray:
    """The change of the log template per m/s."""
    template = np.pad(parameters.vectors[star][0], 2, mode="edge")
    return -np.correlate(template, np.array([1, -8, 0, 8, -1]) / 12) / problem.spaces[star].grid.velocity_step


def _score_gauge(scores: np.ndarray, share: np.ndarray) -> Projector:
    basis = np.vstack([share > 0, scores.T])
    return Projector(basis, np.linalg.pinv(basis * share @ basis.T) @ (basis * share))
