"""The one model of a table of velocities: Keplerians, linear terms and noise. Also its posterior and best fit.

The search, the best fit and the sampler all use this. Zero points, trends and covariates enter linearly, so they are
solved for at each step and are not among the parameters.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, orth
from scipy.optimize import minimize

from ssof_core.planets.covariance import NO_KERNEL, Covariance, LinAlgErrors, added, night_columns
from ssof_core.planets.kepler import ELEMENTS, keplerian
from ssof_core.planets.observations import Observations
from ssof_core.planets.priors import Given, PlanetPriors, as_prior, eccentricity_penalty, planet_priors, white_priors
from ssof_core.plugin.noise import NoiseModel, Prior

STEP = 1e-4  # The step of numerical derivatives, as a share of the range over which a parameter acts linearly.
LARGEST_STEP = 0.05  # The optimizer's first step is at most this share of that range.
PLATEAU = 0.1  # A negative curvature under this is no saddle, for a step of one error gains under 0.05 in ln posterior.
HESSIAN_STEP = 0.1  # The Hessian is a difference of gradients that lie this many rough errors to either side.


class Orbit(NamedTuple):
    """One planet in a model."""

    elements: np.ndarray
    """Its `ELEMENTS`, with time counted from the data's epoch."""
    circular: bool
    given: PlanetPriors | None = None


class LinearFit(NamedTuple):
    """The noise, and the linear terms that fit best under it."""

    covariance: Covariance
    coefficients: np.ndarray
    """The coefficient of each column of `Model.design`."""
    residual: np.ndarray
    """(point,): the data less the planets and the linear terms."""
    design: np.ndarray
    """`Model.design` after whitening, (point, column)."""
    misfit: float
    """−ln likelihood."""

    @property
    def pull(self) -> np.ndarray:
        """(point,): the inverse covariance times the residuals."""
        return self.covariance.pull(self.covariance.whiten(self.residual[:, None]))[:, 0]

    def unexplained(self, columns: np.ndarray) -> np.ndarray:
        """Whiten `columns`, (point, any), and take out of them what the linear terms can fit."""
        whitened = self.covariance.whiten(columns)
        return whitened - self.design @ np.linalg.solve(normal_matrix(self.design), self.design.T @ whitened)


@dataclass(frozen=True)
class Model:
    """What is fitted to the data, and the present values of its parameters."""

    data: Observations
    orbits: tuple[Orbit, ...] = ()
    terms: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Trends, steps and covariates that the velocities follow linearly, each as (row of the table,)."""
    processes: tuple[NoiseModel, ...] = ()
    noise: Mapping[str, float] = field(default_factory=dict)
    """The values of the noise's parameters. One that is missing starts at its prior's mean."""
    given: Mapping[str, Given] = field(default_factory=dict)
    """The priors that the user gave for the noise's parameters."""
    jitter: bool = True
    binary: int | None = None
    """The orbit that series 1 follows in reverse, times the parameter `ratio`, which is K₂/K₁."""
    errors: tuple[list[str], np.ndarray] | None = None
    """The names and the rough covariance of the noise's parameters in an earlier fit, which speeds up the next."""
    integrated: tuple[np.ndarray, np.ndarray] | None = None
    """Columns, (point, column), whose coefficients `Posterior.loss` integrates out, and those coefficients' prior
    precision, (column, column). See `restricted`."""

    def but(self, **changes: Any) -> "Model":
        return replace(self, **changes)

    @cached_property
    def design(self) -> np.ndarray:
        """(point, column): the zero points and then the terms."""
        data = self.data
        moves = np.where(data.series <= (self.binary is not None), 1 / data.units[data.series], 0)
        return np.column_stack([data.design, *(moves * each[data.row] for each in self.terms.values())])

    @cached_property
    def posterior(self) -> "Posterior":
        return Posterior(self)

    @cached_property
    def solution(self) -> LinearFit:
        return self.posterior.solve(self.posterior.start)

    @cached_property
    def loss(self) -> float:
        """−ln posterior, less the priors' constants."""
        return self.solution.misfit + float(self.posterior.penalty(self.posterior.start))

    def fitted(self, iterations: int = 200, tolerance: float = 0.05) -> "Model":
        """Move to the nearest maximum of the posterior, to within `tolerance` of each parameter's error."""
        posterior = self.posterior
        if not posterior.free.any():
            return self
        steps = posterior.steps()

        def scaled(y: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = posterior.loss(posterior.start + y @ steps)
            return value, steps @ gradient

        options = {"maxiter": iterations, "gtol": tolerance}
        with np.errstate(all="ignore"):  # A wild trial step may overflow, and is then refused.
            found = minimize(scaled, np.zeros(len(steps)), jac=True, method="BFGS", options=options)
        x, rest = posterior.start + found.x @ steps, slice(posterior.size, None)
        elements, values = posterior.elements(x), posterior.values(x)[rest].tolist()
        return self.but(
            orbits=tuple(each._replace(elements=new) for each, new in zip(self.orbits, elements, strict=True)),
            noise=dict(zip(posterior.names, values, strict=True)),
            errors=(posterior.names, (steps.T @ found.hess_inv @ steps)[rest, rest]),
        )

    def restricted(self) -> "Model":
        """Refit a best fit by restricted maximum likelihood (Patterson & Thompson 1971), which frees its noise of bias.

        Each fitted parameter takes up about one point's noise, so the best fit's noise is too low, and so is every
        error that follows from it. Here the linear terms and the orbits, linearised, are integrated out instead.
        """
        posterior, noise = self.posterior, self.solution.covariance
        jacobian = posterior.signal_and_jacobian(posterior.start)[1]
        moving = jacobian.any(axis=1)
        widths = np.hypot(posterior.sigma, posterior.flat / np.sqrt(3))[moving]
        whitened = np.column_stack([noise.whiten(jacobian[moving].T), self.solution.design])
        stacked = np.vstack([whitened, np.eye(len(widths), whitened.shape[1]) / widths[:, None]])
        # In an orthonormal basis the determinant stays accurate, even where a long orbit resembles the trend.
        of_data, of_priors = np.split(orth(stacked / np.linalg.norm(stacked, axis=0)), [len(whitened)])
        return self.but(integrated=(noise.colour(of_data), of_priors.T @ of_priors)).fitted(tolerance=0.01)


class Posterior:
    """A model's posterior as a function of one vector x: each orbit's elements, and then the noise's parameters.

    A parameter whose prior is on its logarithm is in x as that logarithm.
    """

    def __init__(self, model: Model) -> None:
        self.model, data = model, model.data
        self.data, self.size = data, len(ELEMENTS) * len(model.orbits)
        noise = white_priors(data, model.jitter)
        self._white = len(noise)
        for process in model.processes:
            noise |= process.priors(data.scatter, data.span)
        self._noise = range(self.size, self.size + len(noise))
        noise |= {} if model.binary is None else {"ratio": Prior(1.0, 100.0)}
        noise |= {name: as_prior(given) for name, given in model.given.items() if name in noise}
        self.names = list(noise)
        priors = [p for each in model.orbits for p in planet_priors(data, each.elements, each.given, each.circular)]
        mean, self.sigma, log, self.flat = np.array([*priors, *noise.values()], dtype=float).T
        self.log, self.free = log > 0, self.sigma > 0
        self.prior_weight = np.where(self.free & (self.flat == 0), self.sigma, np.inf) ** -2.0
        values = [
            *(v for each in model.orbits for v in each.elements),
            *(model.noise.get(n, noise[n].mean) for n in noise),
        ]
        self.mean, self.start = (self._packed(each) for each in (mean, np.where(self.free, values, mean)))
        members = data.jitter[:, None] == np.array(data.repeating, dtype=int)
        self._nights = night_columns(data.time, data.night, members)

    def _packed(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.log, np.log(np.where(self.log, values, 1)), values)

    def values(self, x: np.ndarray) -> np.ndarray:
        """Undo the logarithms in x, (…, parameter)."""
        return np.where(self.log, np.exp(np.minimum(x, 40)), x)

    def elements(self, x: np.ndarray) -> np.ndarray:
        """Give the orbits in x as (…, orbit, element)."""
        return self.values(x)[..., : self.size].reshape(*x.shape[:-1], -1, len(ELEMENTS))

    def signal(self, x: np.ndarray) -> np.ndarray:
        """Give what the planets add to each point, (…, point), for x of shape (…, parameter)."""
        data, elements, binary = self.data, self.elements(x), self.model.binary
        signal = np.zeros((*x.shape[:-1], len(data.time)))
        if self.size:
            signal[..., data.velocities] = keplerian(elements, data.time[data.velocities]).sum(axis=-2)
        if binary is not None:
            second = keplerian(elements[..., binary, :], data.time[data.series == 1])
            signal[..., data.series == 1] = -x[..., -1:] * second / data.units[1]
        return signal

    def penalty(self, x: np.ndarray) -> np.ndarray:
        """Give −ln prior, less its constant, for x of shape (…, parameter)."""
        outside = np.maximum(np.abs(x - self.mean) - self.flat, 0)[..., self.free] / self.sigma[self.free]
        total = np.sum(outside**2, axis=-1) / 2
        for n, orbit in enumerate(self.model.orbits):
            if not orbit.circular:
                total = total + eccentricity_penalty(np.hypot(x[..., 5 * n + 3], x[..., 5 * n + 4]), orbit.given)
        return total

    def noise(self, x: np.ndarray) -> Covariance:
        """Make the covariance of the noise at x."""
        data, values = self.data, self.values(x)[self.size :]
        named = dict(zip(self.names, values.tolist(), strict=True))
        kernels = [each.kernel(named, data.names) for each in self.model.processes]
        kernel, nightly = added(kernels or [NO_KERNEL], len(data.names)), values[len(data.jitters) : self._white] ** 2
        variance = data.variance + values[data.jitter] ** 2
        return Covariance(data.time, data.series, variance, kernel, self._nights, nightly)

    def solve(self, x: np.ndarray, signal: np.ndarray | None = None) -> LinearFit:
        """Fit the linear terms at x. A caller that has the planets' `signal` already may pass it."""
        covariance, design = self.noise(x), self.model.design
        left = self.data.value - (self.signal(x) if signal is None else signal)
        whitened = covariance.whiten(np.column_stack([design, left]))
        columns, target = whitened[:, :-1], whitened[:, -1]
        coefficients = np.linalg.solve(normal_matrix(columns), target @ columns)
        misfit = covariance.misfit(target - columns @ coefficients)
        return LinearFit(covariance, coefficients, left - design @ coefficients, columns, misfit)

    def loss(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Give −ln posterior and its numerical gradient. The linear terms are at their best, so they may stay put."""
        (signal, jacobian), steps = self.signal_and_jacobian(x), STEP * self._ranges(x)
        try:
            found = self.solve(x, signal)
            residual, misfit = found.residual[:, None], found.misfit + self._volume(found.covariance)
            gradient = -jacobian @ found.pull
            for n in filter(self.free.__getitem__, self._noise):
                other = self.noise(x + steps * (np.arange(len(x)) == n))
                gradient[n] = (other.misfit(other.whiten(residual)) + self._volume(other) - misfit) / steps[n]
        except LinAlgErrors:
            return np.inf, np.zeros(len(x))
        above, below = (self.penalty(x + sign * np.diag(steps)) for sign in (1, -1))
        value = misfit + float(self.penalty(x))
        return (value if np.isfinite(value) else np.inf), np.nan_to_num(gradient + (above - below) / (2 * steps))

    def steps(self) -> np.ndarray:
        """Give (free parameter, parameter): steps of about one error each, in roughly independent directions."""
        x, found, size = self.start, self.model.solution, self.size
        curvature = np.diag((LARGEST_STEP * self._ranges(x)) ** -2.0 + self.prior_weight)
        whitened = found.unexplained(self.signal_and_jacobian(x)[1].T)
        if self.model.errors and self.model.errors[0] == self.names:
            earlier = self.model.errors[1] + np.diag(1e-3 / np.diag(curvature)[size:])
            curvature = block_diag(curvature[:size, :size], np.linalg.inv(earlier) + np.eye(len(earlier)) * 1e-12)
        curvature = (curvature + whitened.T @ whitened)[np.ix_(self.free, self.free)]
        scale = np.diag(curvature) ** -0.5
        sizes, directions = np.linalg.eigh(curvature * scale * scale[:, None])
        return (directions / np.sqrt(np.maximum(sizes, 1e-12))).T * scale @ np.eye(len(x))[self.free]

    def covariance(self) -> np.ndarray | None:
        """Invert the Hessian at the model's values. Fixed parameters get zero. It is None unless that is a maximum."""
        steps, x = self.steps(), self.start
        changes = [self.loss(x + each)[1] - self.loss(x - each)[1] for each in HESSIAN_STEP * steps]
        hessian = np.reshape(changes, steps.shape) @ steps.T / (2 * HESSIAN_STEP)
        sizes, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        if sizes.min(initial=0) < -PLATEAU:
            return None
        # The fit stops anywhere on a plateau, such as that of a jitter near zero, where the curvature has either sign.
        axes = directions.T @ steps
        return axes.T / np.maximum(np.abs(sizes), 1e-6) @ axes

    def _volume(self, noise: Covariance) -> float:
        """Give what the integral over `Model.integrated` adds to −ln likelihood under this noise."""
        if self.model.integrated is None:
            return 0.0
        columns, precision = self.model.integrated
        whitened = noise.whiten(columns)
        return float(np.linalg.slogdet(whitened.T @ whitened + precision)[1] / 2)

    def _ranges(self, x: np.ndarray) -> np.ndarray:
        """Give, for each parameter, about how far it can move before its effect is no longer linear."""
        width = np.where(self.free, self.sigma, 1)
        ranges = np.where(self.log, 4 * np.minimum(width, 1), width + self.flat / 4)
        for n, (period, _, conjunction, *_) in enumerate(self.elements(x)):
            cycles = max(np.abs(self.data.time[[0, -1]] - conjunction).max() / abs(period), 1)
            unit = 1 if self.log[5 * n] else abs(period)
            ranges[5 * n : 5 * n + 5] = unit / cycles, 4 * self.data.scatter[self.data.names[0]], abs(period), 4, 4
        return ranges

    def signal_and_jacobian(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the planets' signal, (point,), and its derivatives, (parameter, point)."""
        moving = np.arange(len(x)) < self.size
        moving[-1] |= self.model.binary is not None
        moving &= self.free
        steps = 1e-3 * STEP * self._ranges(x)
        signals = self.signal(np.vstack([x, x + np.diag(steps)[moving]]))
        jacobian = np.zeros((len(x), signals.shape[1]))
        jacobian[moving] = (signals[1:] - signals[0]) / steps[moving, None]
        return signals[0], jacobian


def normal_matrix(columns: np.ndarray) -> np.ndarray:
    """Give the normal matrix of whitened columns, kept regular where two of them are the same."""
    matrix = columns.T @ columns
    matrix.flat[:: len(matrix) + 1] *= 1 + 1e-12
    return matrix
