"""The kinds of part that take part in the fit, and what the engine hands them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple, Protocol

import numpy as np

from ssof_core.plugin.parts import Part
from ssof_core.results.orders import Candidate

if TYPE_CHECKING:
    from jax import Array


@dataclass(frozen=True)
class Spectrum:
    """Describes the vector that a regularizer is applied to."""

    kind: Literal["stellar", "telluric"]
    role: Literal["template", "feature"]
    wavelength: np.ndarray
    """Vacuum Ångström of the nodes, uniform in the logarithm; barycentric for a stellar vector."""
    lsf_width: float
    """m/s."""


class Regularizer(Part):
    """A term `strength × penalty(vector)` added to χ² for each template and feature.

    A template comes as its departure from the continuum, so that 0 is no absorption. Features are in
    units of a score of 1.
    """

    adaptive: ClassVar[bool] = False
    """True for a quadratic penalty with a curvature, whose strength the evidence tuner may set."""

    def strength(self, spectrum: Spectrum) -> float:
        """The strength before any tuning. 0 leaves such vectors alone."""
        return 1.0

    @abstractmethod
    def penalty(self, vector: Array, spectrum: Spectrum) -> Array:
        """A scalar, as a JAX function of `vector`."""

    def curvature(self, vector: np.ndarray, spectrum: Spectrum) -> np.ndarray | None:
        """A positive semi-definite stand-in for the penalty's Hessian H, as bands[b, j] = H[j + b, j].

        It only speeds up the fit. Give one if the penalty can outweigh the data.
        """
        return None

    def value_and_gradient(self, spectrum: Spectrum) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        """The function that the fit calls; by default `penalty`, differentiated and compiled by JAX."""
        import jax

        return jax.jit(jax.value_and_grad(lambda vector: self.penalty(vector, spectrum)))


class Loss(Protocol):
    """χ² plus the priors, as a function of one flat vector."""

    @property
    def step_limit(self) -> np.ndarray:
        """The largest sensible change of each element in one step."""

    @property
    def is_template(self) -> np.ndarray:
        """True at the elements that are logarithms of a template."""

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]: ...

    def constrain(self, step: np.ndarray) -> np.ndarray:
        """The step, less what would break the model's constraints, such as a Doppler shift in a stellar feature."""

    def epochs_only(self) -> Loss:
        """The same loss with the templates and features held."""

    def precondition(self, gradient: np.ndarray) -> np.ndarray:
        """An approximate inverse Hessian times `gradient`. The result keeps to the model's constraints."""


Status = Literal["converged", "out-of-steps", "line-search-failed", "non-finite", "loss-rose"]


class Minimum(NamedTuple("Minimum", [("x", np.ndarray), ("converged", bool)])):
    """Where an optimizer stopped, as the pair `(x, converged)`. Build it with `Minimum.of` to say why as well."""

    _status: Status | None = None

    @classmethod
    def of(cls, x: np.ndarray, status: Status) -> Minimum:
        """The end of a round at `x`, (parameter,), for one of the reasons in `Status`."""
        found = cls(x, status == "converged")
        found._status = status
        return found

    @property
    def status(self) -> Status:
        """Why it stopped. "out-of-steps" means that the loss was still falling, and is what a plain False gives."""
        return self._status or ("converged" if self.converged else "out-of-steps")


class Optimizer(Part):
    """A minimiser. The engine calls it in rounds, between which it renews weights and curvature."""

    @abstractmethod
    def minimise(self, loss: Loss, start: np.ndarray, tolerance: float) -> Minimum:
        """Go downhill for one round. A fall of the loss by less than `tolerance` is of no interest."""


class Trial(Protocol):
    """A fitted model."""

    @property
    def features(self) -> Mapping[str, int | None]:
        """How many features each component has; None for an atmosphere that is left out."""

    @property
    def metrics(self) -> Candidate: ...


class Fitter(Protocol):
    """Fits the models that a search asks for, and keeps the metrics of all."""

    @property
    def components(self) -> Mapping[str, Literal["stellar", "telluric"]]:
        """Name and kind of the components that may grow."""

    @property
    def bjd(self) -> np.ndarray:
        """The time of each epoch."""

    def simplest(self) -> Trial:
        """The model with a stellar template and nothing else."""

    def grow(self, trial: Trial, component: str) -> Trial:
        """The model with one more feature of this component, or with its template if it had none."""

    def forecast_gain(self, trial: Trial, component: str) -> float:
        """A cheap forecast of the χ² that `grow` would gain per new parameter. Noise gives about 1; AIC asks 2."""

    def promise(self, trial: Trial, component: str) -> float:
        """The same as `forecast_gain`."""

    def held_out_chi2(self, trial: Trial, epochs: np.ndarray) -> float:
        """χ² of the epochs marked true, after fitting the templates and features again without them."""


class Search(Part):
    """A strategy that chooses the number of features."""

    @abstractmethod
    def rank(self, fitter: Fitter) -> Sequence[Trial]:
        """Fit some models and return those worth keeping, best first."""
