"""What a run finds. Velocities are in m/s; NaN stands for no value."""

from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import model_validator

from ssof_core.data.base import Cube, Frozen, Integers, Matrix, Numbers, Vector, require_shape
from ssof_core.data.config import Config, Reduction
from ssof_core.data.exposure import ExposureInfo

if TYPE_CHECKING:
    from astropy.table import Table


class Component(Frozen):
    """The star in its rest frame, or the atmosphere in the observer's, before the LSF."""

    log_start: float
    """ln(Ångström) of the first node of a uniform grid."""
    log_step: float
    form: Literal["log-linear", "linear"]
    """Whether `scores @ features` multiplies the template through its exponential, or is added to it."""
    template: Vector
    """Flux at the nodes."""
    features: Matrix
    """(feature, node)."""
    scores: Matrix
    """(epoch, feature)."""
    score_err: Matrix
    covered: tuple[float, float] | None = None
    """The range of Ångström that nearly every epoch of some data set saw. Beyond it the vectors mean little."""

    @property
    def wavelength(self) -> np.ndarray:
        """Vacuum Ångström of the nodes."""
        return np.exp(self.log_start + self.log_step * np.arange(len(self.template)))

    def flux(self, scores: np.ndarray) -> np.ndarray:
        """The spectrum at the nodes for these scores, shaped (feature,) or (epoch, feature)."""
        change = scores @ self.features
        return self.template * np.exp(change) if self.form == "log-linear" else self.template + change


class OrderModel(Frozen):
    """A finished model of one order."""

    rv: Vector
    rv_err: Vector
    stellar: Component
    telluric: Component | None
    continuum: Matrix
    """(epoch, degree): Legendre coefficients of the log continuum, over the unmasked range of ln λ as −1…1."""
    reduced_chi2: float
    residual_rms: float
    """Weighted rms of the residuals, as a fraction of the continuum."""
    fault: str | None = None
    """Why this model cannot be trusted, such as no convergence. Such a model never enters the mean."""
    regularization: dict[str, float] = {}
    """Strength of each prior term."""
    lsf_correction: Vector | None = None
    """Fitted where a star is shared or given: coefficients of the LSF's second difference over a third of its width,
    of that times position along the order, and of its fourth difference."""
    epoch_covariance: Cube | None = None
    """(epoch, i, j): the covariance of each epoch's velocity, stellar scores and telluric scores, in that sequence."""
    rv_covariance: Matrix | None = None
    """(epoch, epoch), from the bootstrap."""

    @property
    def k_stellar(self) -> int:
        return len(self.stellar.features)

    @property
    def k_telluric(self) -> int | None:
        return None if self.telluric is None else len(self.telluric.features)


class Candidate(Frozen):
    """A model that the search fitted."""

    k_telluric: int | None
    k_stellar: int
    chi2: float
    parameters: int
    aic: float
    bic: float
    rv_rms: float
    intra_night_rms: float | None


class OrderFit(Frozen):
    """All that fitting one order alone gives."""

    models: list[OrderModel]
    reductions: dict[Reduction, int]
    """Index into `models`. "best" is always there; the others are there when the search came upon them."""
    candidates: list[Candidate]
    """In the order in which they were fitted."""
    wavelength: Vector
    """Each pixel's median wavelength."""
    snr: Vector
    """Each pixel's median continuum signal-to-noise ratio; 0 where it is mostly masked."""
    pixel_range: tuple[int, int] | None = None
    """The first and the last pixel that were fitted."""
    z_bary: Vector | None = None
    """Each epoch's barycentric term as the fit used it, so with the secular acceleration taken out."""
    lsf_offset: Vector | None = None
    """m/s to the red of an unresolved line."""
    lsf_profile: Matrix | None = None
    """(position, offset): the LSF before pixel integration, at even steps along the order, averaged over epochs."""
    measurements: dict[str, dict[str, Numbers]] = {}
    """What each indicator measured on the best model."""
    warnings: tuple[str, ...] = ()


class ActivityFeatures(Frozen):
    """How one order's spectrum changes with the activity scores that all orders share."""

    wavelength: Vector
    """Ångström, in the frame of the stellar template, about one LSF width apart."""
    features: Matrix
    """(score, wavelength): the change of the log flux, after the LSF, per unit of `activity_1`, `activity_2`, …"""
    feature_err: Matrix


class OrderResult(Frozen):
    """An order's fit, and its place in the combined velocities."""

    instrument: str
    order: int
    slice: int = 0
    exposures: Integers
    """For each epoch of the fit, its index in `Run.exposures`."""
    fit: OrderFit | None
    """None if the order failed; `reason` says why."""
    group: int | None = None
    """Orders with the same number were fitted together, with one stellar model."""
    reduction: Reduction = "best"
    """Which of the fit's models was taken."""
    key: bool = False
    """Whether it is one of the key orders, which the others are judged against."""
    used: bool = False
    reason: str = ""
    zero_point: float = 0.0
    """Subtracted from the model's velocities to put them on the scale of the combined ones."""
    error_scale: float = 1.0
    """Factor on the model's errors in the combination, from the order's scatter about the others."""

    activity: ActivityFeatures | None = None

    @property
    def model(self) -> OrderModel | None:
        """The model that was taken."""
        return None if self.fit is None else self.fit.models[self.fit.reductions[self.reduction]]


class Rejection(Frozen):
    """A file that is not in the velocities."""

    file: str
    reason: str


class Column(Frozen):
    """A quantity with its error, for each exposure of a run."""

    value: Vector
    error: Vector

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        require_shape(self, self.value.shape, "error")
        return self


class Offset(Frozen):
    """How far one instrument's velocities lie above another's. It is measured, and left in the velocities."""

    instrument: str
    reference: str
    offset: float
    offset_err: float
    """Mostly from not knowing how the star moved between the two instruments' exposures."""
    tie_err: float
    """How well the shared stellar models put the two on one scale."""


class Run(Frozen):
    """The whole result of a run."""

    exposures: list[ExposureInfo]
    """The exposures that went into the fits, in order of time."""
    rv: Vector
    """Combined velocity of each exposure, with a weighted mean of zero."""
    rv_err: Vector
    rv_clean: Vector | None = None
    """`rv` less the part that follows the shared activity scores."""
    rv_clean_err: Vector | None = None
    activity_terms: dict[str, float] = {}
    """The scores that were removed, each with its m/s per unit."""
    indicators: dict[str, Column] = {}
    orders: list[OrderResult]
    offsets: list[Offset] = []
    """Between instruments that were fitted jointly."""
    rejected: list[Rejection]
    warnings: list[str]
    config: Config
    """With the recipe and the instrument's defaults filled in."""
    instrument_configs: dict[str, Config] = {}
    """The config of each instrument whose own defaults make it differ from `config`."""
    measured_against: str | None = None
    """For new exposures measured against a stored run, its name in `checksums`. `rv` is then on its zero point."""
    checksums: dict[str, str]
    """SHA-256 of each input file."""
    versions: dict[str, str]
    """Of this package, its plugins and its main dependencies."""

    @property
    def bjd(self) -> np.ndarray:
        return np.array([exposure.bjd for exposure in self.exposures])

    @property
    def targets(self) -> list[str]:
        """The names that the files give the star."""
        return list(dict.fromkeys(exposure.target for exposure in self.exposures if exposure.target))

    def table(self, name: str = "rv") -> "Table":
        """An astropy table, with units, of what the CSV file of this name holds. Missing values are masked."""
        from ssof_core.data.unit_tables import unit_table

        return unit_table(self, name)

    def __repr__(self) -> str:
        from ssof_core.data.overview import one_line

        return one_line(self)

    __str__ = __repr__

    def _repr_html_(self) -> str:
        from ssof_core.data.overview import as_html

        return as_html(self)
