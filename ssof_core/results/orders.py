"""What fitting an order gives. Velocities are in m/s; NaN stands for no value."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Self

import numpy as np

from ssof_core.config.model import Config, Reduction
from ssof_core.data.base import SPEED_OF_LIGHT, Cube, Frozen, Integers, Matrix, Numbers, Vector
from ssof_core.data.display import brief
from ssof_core.data.patterns import Pattern
from ssof_core.data.series import OrderSeries
from ssof_core.data.unknowns import Unknowns


class Component(Frozen):
    """The star in its rest frame (paper, §2.2), or the atmosphere in the observer's (§2.1), before the LSF."""

    log_start: float
    """ln(Ångström) of the first node of a uniform grid."""
    log_step: float
    """Spacing of the nodes in ln λ."""
    form: Literal["log-linear", "linear"]
    """Whether `scores @ features` multiplies the template through its exponential, or is added to it."""
    template: Vector
    """Flux at the nodes."""
    features: Matrix
    """The ways in which the spectrum varies, (feature, node)."""
    scores: Matrix
    """How much of each feature each epoch has, (epoch, feature)."""
    score_err: Matrix
    """The errors of the scores, (epoch, feature)."""
    covered: tuple[float, float] | None = None
    """The range of Ångström that nearly every epoch of some data set saw. Beyond it the vectors mean little."""

    @property
    def wavelength(self) -> np.ndarray:
        """Vacuum Ångström of the nodes."""
        return np.exp(self.log_start + self.log_step * np.arange(len(self.template)))

    @property
    def seen(self) -> np.ndarray:
        """A mask of the nodes that lie in the range `covered`."""
        low, high = self.covered or (0, np.inf)
        return (self.wavelength >= low) & (self.wavelength <= high)

    def flux(self, scores: np.ndarray) -> np.ndarray:
        """The spectrum at the nodes for these `scores`, shaped (feature,) or (epoch, feature)."""
        change = scores @ self.features
        return self.template * np.exp(change) if self.form == "log-linear" else self.template + change


class FittedBlock(Frozen):
    """One block of a term's parameters, as it was fitted."""

    unknowns: Unknowns
    """The block as its term declared it."""
    prior: float
    """The prior's width in the fit; 0 if the block was held."""
    values: Numbers
    """(epoch, size) if it is per exposure, and otherwise flat."""
    errors: Numbers | None = None
    """The errors of the values, if the block is per exposure."""
    log_range: tuple[float, float] = (0.0, 0.0)
    """ln(Ångström) of the first and the last value of a block per node."""


FittedTerm = dict[str, FittedBlock]
"""A fitted term's blocks, by their names."""


class EpochLikelihood(Frozen):
    """What one order's pixels say of each epoch's velocity and of the terms' values that are pooled, with no prior.

    χ² = xᵀ `information` x − 2 xᵀ `projection`, where x is a change of the model's `rv`, followed by those values.
    """

    blocks: list[tuple[str, str]]
    """The term and the block of each value."""
    information: Cube
    """(epoch, 1 + value, 1 + value)."""
    projection: Matrix
    """(epoch, 1 + value)."""


class OrderModel(Frozen):
    """A finished model of one order."""

    rv: Vector
    """The velocities in m/s relative to the stellar template, (epoch,)."""
    rv_err: Vector
    """The errors of the velocities in m/s (paper, §2.6), (epoch,)."""
    stellar: Component
    """The star."""
    telluric: Component | None
    """The atmosphere; None if the model has none."""
    continuum: Matrix
    """(epoch, degree): Legendre coefficients of the log continuum, over the unmasked range of ln λ as −1…1."""
    reduced_chi2: float
    """The χ² per pixel of the fit to the spectra."""
    residual_rms: float
    """Weighted rms of the residuals, as a fraction of the continuum."""
    fault: str | None = None
    """Why this model cannot be trusted, such as no convergence. Such a model never enters the mean."""
    regularization: dict[str, float] = {}
    """Strength of each prior term."""
    epoch_covariance: Cube | None = None
    """(epoch, i, j): the covariance of each epoch's velocity, stellar scores and telluric scores, in that sequence."""
    rv_covariance: Matrix | None = None
    """The covariance of the velocities, (epoch, epoch), if the bootstrap gave it."""
    terms: dict[str, FittedTerm] = {}
    """The fitted terms by name, apart from the continuum."""
    likelihood: EpochLikelihood | None = None
    """What the pooling across orders needs, if a term has a value per exposure."""
    delta_chi2: dict[str, Vector] = {}
    """By "stellar" and "telluric", (feature,): 1 − χ² / (χ² with that feature's scores at zero). Old runs lack it."""

    @property
    def k_stellar(self) -> int:
        """The number of stellar features."""
        return len(self.stellar.features)

    @property
    def k_telluric(self) -> int | None:
        """The number of telluric features; None with no telluric model."""
        return None if self.telluric is None else len(self.telluric.features)

    def blocks(self, resembling: str | None = None) -> list[tuple[str, str, FittedBlock]]:
        """List the terms' blocks as (term, name, block), or only those `resembling` a "shift" or a "velocity"."""
        every = ((term, name, block) for term, blocks in self.terms.items() for name, block in blocks.items())
        return [each for each in every if resembling in (None, each[2].unknowns.resembles)]


class Candidate(Frozen):
    """A model that the search fitted (paper, §2.4)."""

    k_telluric: int | None
    """The number of telluric features; None with no telluric model."""
    k_stellar: int
    """The number of stellar features."""
    chi2: float
    """The χ² of the fit to the spectra."""
    parameters: int
    """The number of parameters that the information criteria count."""
    aic: float
    """Akaike's information criterion; lower is better."""
    bic: float
    """The Bayesian information criterion."""
    rv_rms: float
    """m/s: the scatter of its velocities."""
    intra_night_rms: float | None
    """m/s: their scatter within nights, if that can be measured."""


class OrderFit(Frozen):
    """All that the fit of one order gives, before the orders are combined."""

    models: list[OrderModel]
    """The models that are kept, which `reductions` names."""
    reductions: dict[Reduction, int]
    """Index into `models`. "best" is always there; the others are there when the search came upon them."""
    candidates: list[Candidate]
    """The figures of every model that the search fitted, in that sequence."""
    wavelength: Vector
    """Each pixel's median wavelength."""
    snr: Vector
    """Each pixel's median continuum signal-to-noise ratio; 0 where it is mostly masked."""
    pixel_range: tuple[int, int] | None = None
    """The first and the last pixel that were fitted."""
    z_bary: Vector | None = None
    """Each epoch's barycentric term as the fit used it, so with the secular acceleration taken out."""
    chunk: Integers | None = None
    """(epoch,): 0 if the model was learnt from it, or else the chunk in which it was measured. None: all are 0."""
    lsf_offset: Vector | None = None
    """m/s to the red of an unresolved line."""
    lsf_profile: Matrix | None = None
    """(position, offset): the LSF before pixel integration, at even steps along the order, averaged over epochs."""
    measurements: dict[str, dict[str, Numbers]] = {}
    """What each indicator measured on the best model. "pixels of no-features" and the like are of the others."""
    unfitted: dict[str, float] = {}
    """The terms that the best model's residuals ask for but that it lacks, each with its forecast gain in χ²."""
    patterns: dict[str, Pattern] = {}
    """By term: what its residuals say of a lasting pattern that is alike in all orders, such as a detector's seams."""
    fitted_alone: bool = False
    """Whether it was to share a model with other orders, and was fitted by itself when that failed."""
    short_range: bool = False
    """Whether the star moved too little against the atmosphere for the fit to tell them apart."""
    warnings: tuple[str, ...] = ()
    """What the user should know of this fit."""

    @property
    def best(self) -> OrderModel:
        """The model that the search ranked first."""
        return self.models[self.reductions["best"]]


class Failure(Frozen):
    """Why a task gave an order no fit."""

    status: Literal["unfittable", "lost"]
    """"unfittable" is a verdict on the order. "lost" is a fault of the machine, and another try may succeed."""
    reason: str
    """The cause, for the user."""
    unprepared: bool = False
    """Whether it failed in preprocessing."""


class ActivityFeatures(Frozen):
    """How one order's spectrum changes with the activity scores that all orders share."""

    wavelength: Vector
    """Ångström, in the frame of the stellar template, about one LSF width apart."""
    features: Matrix
    """(score, wavelength): the change of the log flux, after the LSF, per unit of `activity_1`, `activity_2`, …"""
    feature_err: Matrix
    """The errors of the features, (score, wavelength)."""


class PooledOrder(Frozen):
    """An order's velocities once the terms' values per exposure have been pooled across orders."""

    rv: Matrix
    """The velocities in m/s for each of the fit's models, (model, epoch)."""
    rv_err: Matrix
    """The errors of `rv`, without that of the pooled values, which all orders share."""
    offsets: dict[str, float]
    """By column of rv.csv: how far this order's values lie above the pooled ones, because its templates differ."""
    scatters: dict[str, float]
    """By column of rv.csv: how much this order's values scatter about the pooled ones, beyond their errors."""
    true_shift_scatter: float = np.inf
    """m/s: as much of the scatter of a shift of the wavelengths as the star's lines show too."""
    patterns: dict[str, Vector] = {}
    """By term: the pooled sizes of a lasting pattern's shapes, which `rv` is corrected for. For `detector` they are the
    steps in m/s at each of `options.detector.seams`, or else after every 256 pixels."""


class SecondStar(Frozen):
    """An order's place in the combined velocities of a binary's second star."""

    swapped: bool = False
    """Whether its fit took the stars the other way round. `velocities` allows for that; its models do not."""
    zero_point: float = 0.0
    """The value in m/s that is subtracted from the second star's velocities in this order."""
    error_scale: float = 1.0
    """The factor on the second star's errors in this order."""


class OrderResult(Frozen):
    """An order's fit, and its place in the combined velocities (paper, §2.7)."""

    instrument: str
    """The name of the instrument, as its exposures give it."""
    order: int
    """Physical echelle order."""
    slice: int = 0
    """Which of the order's slices or fibres."""
    exposures: Integers
    """For each epoch of the fit, its index in `Run.exposures`."""
    fit: OrderFit | None
    """None if the order failed; `reason` says why."""
    lost: bool = False
    """Whether the machine failed it, through a dead worker or a lack of memory or disk. Another try may succeed."""
    unprepared: bool = False
    """Whether it failed in preprocessing, and so never reached the fit."""
    group: int | None = None
    """Orders with the same number were fitted together, with one stellar model."""
    reduction: Reduction = "best"
    """Which of the fit's models was taken."""
    key: bool = False
    """Whether it is one of the key orders, which the others are judged against."""
    used: bool = False
    """Whether it enters the combined velocities."""
    reason: str = ""
    """Why it is not used, or a remark if it is."""
    zero_point: float = 0.0
    """Subtracted from the model's velocities to put them on the scale of the combined ones."""
    error_scale: float = 1.0
    """Factor on the model's errors in the combination, from the order's scatter about the others."""
    activity: ActivityFeatures | None = None
    """Its features for the activity scores that all orders share, if there are any."""
    pooled: PooledOrder | None = None
    """Its pooled velocities, if its instrument's orders share a term's values per exposure or a lasting pattern."""
    second_star: SecondStar | None = None
    """Its place in the second star's velocities, if it has one."""

    config: Config | None = None
    """Its own settings, if `refit` gave it some."""

    def __repr__(self) -> str:
        name, use = f"{self.instrument} {self.order}{f' slice {self.slice}' * bool(self.slice)}", "used"
        if not self.used:
            use = f"not used ({self.reason})"
        if (model := self.model) is None:
            return f"<Order {name}: {use}>"
        telluric = "no telluric model" if model.k_telluric is None else f"{model.k_telluric} telluric feature(s)"
        parts = [f"{len(self.exposures)} epochs", telluric, f"{model.k_stellar} stellar feature(s)", *model.terms]
        return f"<Order {name}: {', '.join(parts)}, reduced χ² {model.reduced_chi2:.2f}, {use}>"

    def velocities(self, reduction: Reduction | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The velocity and its error at each epoch in m/s, with the terms pooled and `zero_point` still in.

        Args:
            reduction: Which of the fit's models. None: the one that was taken.
        """
        if self.fit is None:
            return (np.full(len(self.exposures), np.nan),) * 2
        rv, rv_err = self.all_velocities()[:, self.fit.reductions[reduction or self.reduction]]
        return rv, rv_err

    def all_velocities(self) -> np.ndarray:
        """What `velocities` gives for each of the fit's models, (velocity or error, model, epoch)."""
        if self.pooled is None:
            assert self.fit is not None
            return np.transpose([(each.rv, each.rv_err) for each in self.fit.models], (1, 0, 2))
        return np.array([self.pooled.rv, self.pooled.rv_err])

    def with_velocities(self, rv: np.ndarray, rv_err: np.ndarray, **pooled: object) -> Self:
        """Make a copy that has these as `all_velocities`, with any other changes of `pooled`, and the same fit."""
        before = self.pooled or PooledOrder(rv=rv, rv_err=rv_err, offsets={}, scatters={})
        return self.replace(pooled=before.replace(rv=rv, rv_err=rv_err, **pooled))

    def measured(self, indicator: str) -> Mapping[str, np.ndarray]:
        """What the `indicator` of this name measured on the best model. It is empty if that was nothing."""
        return self.fit.measurements.get(indicator, {}) if self.fit else {}

    @property
    def identity(self) -> tuple[str, int, int]:
        """The instrument, the physical order and the slice, which no other order of a run has."""
        return self.instrument, self.order, self.slice

    @property
    def model(self) -> OrderModel | None:
        """The model that was taken."""
        return None if self.fit is None else self.fit.models[self.fit.reductions[self.reduction]]


class Given(NamedTuple):
    """A stored component, and how a new fit may use it. Its scores are always fitted anew."""

    component: Component
    fixed: bool = True
    """If false it is fine-tuned: the priors pull towards it, as hard as the evidence allows, and the search may add
    features to it."""


@dataclass(eq=False)
class FittedOrder:
    """A fitted model at the pixels. Its arrays are (epoch, pixel), after the LSF, and NaN beyond the fitted range."""

    series: OrderSeries
    """After preprocessing, with any displacement of the pixels that a term found put into its wavelengths."""
    model: OrderModel
    """The model that these arrays were evaluated from."""
    total: np.ndarray
    """The model of `series.flux`."""
    stellar: np.ndarray
    """The star alone, with its features, at each epoch's velocity."""
    template: np.ndarray
    """The star alone without its features, at each epoch's velocity."""
    continuum: np.ndarray
    """The fitted continuum."""
    weight: np.ndarray
    """Inverse variance as the fit used it: lower for outliers, and 0 where masked or where an epoch has no velocity."""
    learnt: Mapping[str, np.ndarray] = field(default_factory=dict)
    """If the model was learnt from other exposures: what is stored of this indicator's measurements on those."""

    def __repr__(self) -> str:
        return brief(type(self).__name__, {"order": self.series.order, "total": self.total})

    @property
    def telluric(self) -> np.ndarray:
        """The transmission that the star's light met: dividing the flux by it and the continuum leaves the star."""
        return self.total / (self.stellar * self.continuum)

    @property
    def stellar_wavelength(self) -> np.ndarray:
        """Each pixel's wavelength in the frame of the stellar template."""
        shift = (1 + self.series.z_bary) / (1 + np.nan_to_num(self.model.rv) / SPEED_OF_LIGHT)
        return self.series.wavelength * shift[:, None]
