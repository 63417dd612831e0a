"""The settings of a run. What is left unset comes from the recipe, then the instrument, then these defaults."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, FiniteFloat, NonNegativeInt, PositiveInt

from ssof_core.config.recipes import RECIPES, without_recipe
from ssof_core.data.base import Frozen
from ssof_core.data.spectra import Ranges
from ssof_core.data.transit import Transit

Positive = Annotated[FiniteFloat, Field(gt=0)]
Reduction = Literal["best", "all-features", "no-stellar-features", "no-features"]
Method = Literal["robust", "published"]
Names = Annotated[
    tuple[str, ...],
    BeforeValidator(lambda names: (names,) if isinstance(names, str) else names, str | tuple[str, ...]),
]
FeatureCount = Annotated[int, Field(ge=0, le=12)]


class PrepareConfig(Frozen):
    """What happens before the fit."""

    screens: tuple[str, ...] = ("pipeline-verdict", "wavelength-solution", "low-snr", "clouds")
    """Tests that reject whole exposures."""
    steps: tuple[str, ...] = (
        "sky", "blaze", "flags", "edges", "continuum", "unphysical", "snap", "mask", "stellar-frame",
    )  # fmt: skip
    """Preprocessing of each order, in this sequence."""


class ModelConfig(Frozen):
    """The forward model."""

    lsf: str | None = Field(default=None, examples=["none"])
    """Name of the line-spread function. Unset: the instrument's nominal one."""
    lsf_files: tuple[str, ...] = ()
    """Files from `ssof lsf fit`. Each takes the place of `lsf` for the instrument that it was measured on."""
    continuum_degree: Annotated[int, Field(ge=0, le=20)] = 2
    """Degree of each exposure's continuum. It is at least 7 where the star or atmosphere comes from other data."""
    fit_continuum: bool = True
    """Whether to fit a continuum to each epoch, or leave it to preprocessing."""
    product: Literal["high-resolution", "pixel"] = "high-resolution"
    """Whether star and atmosphere are multiplied before the LSF, on a fine grid, or at the pixels as in the paper."""
    sampling: Literal["top-hat", "linear"] = "top-hat"
    """Whether the model is integrated over each pixel, or interpolated to its centre."""
    doppler: Literal["interpolation", "component"] = "interpolation"
    """Shift the star by interpolation, or by adding a velocity times the template's slope."""
    telluric: bool = True
    """Whether to fit the atmosphere."""
    stellar_feature_ranges: Ranges | None = Field(default=None, examples=[[[5000.0, 5010.0]]])
    """Confine stellar features to these ranges of barycentric vacuum Ångström. Unset: everywhere. An order that
    they miss gets none, whatever `fit.features` asks."""
    telluric_feature_ranges: Ranges | None = Field(default=None, examples=[[[6860.0, 6960.0]]])
    """Confine telluric features to these ranges in the observer's frame."""
    stellar_form: Literal["log-linear", "linear"] = "log-linear"
    """Whether the features multiply the template through their exponential, or are added to it."""
    telluric_form: Literal["log-linear", "linear"] = "log-linear"
    """Whether the features multiply the template through their exponential, or are added to it."""
    terms: Names | None = Field(default=None, examples=[["wavelength", "lsf"]])
    """Fit exactly these terms, or with [] none. Unset: those that each order's residuals ask for."""
    usual_terms: Names = ()
    """Terms that are always fitted if `terms` is unset, beside those that the data ask for."""
    stars: Literal[1, 2] | None = Field(default=None, examples=[2])
    """1 forbids a second star, and 2 accepts one on less evidence. Unset: one is fitted if the spectra show it and
    `terms` is unset. Its velocities are `rv_b`."""
    precision: Literal["float32", "float64"] = "float32"
    """The precision of the flux in the fit. Wavelengths and velocities are always float64."""

    @property
    def named_terms(self) -> tuple[str, ...]:
        """The terms that are fitted whatever the evidence."""
        named = self.usual_terms if self.terms is None else self.terms
        return tuple(dict.fromkeys([*["companion"] * (self.stars == 2), *named]))

    @property
    def continuum_terms(self) -> int:
        return self.continuum_degree + 1 if self.fit_continuum else 0


class FitConfig(Frozen):
    """How each order is fitted."""

    features: tuple[FeatureCount, FeatureCount] | None = Field(default=None, examples=[[2, 1]])
    """Fit exactly this many telluric and stellar features, with no search."""
    sample: NonNegativeInt = 256
    """How many exposures of a long series the models are learnt from. 0 learns from all."""
    pilots: Annotated[int, Field(ge=0, le=64)] = 4
    """How many orders are fitted first, to give the others their water column and a start. 0 fits each alone."""
    search: str = "greedy"
    """Name of the strategy that chooses the numbers of features."""
    optimizer: str = "gauss-newton-lbfgs"
    """Name of the minimiser."""
    rounds: PositiveInt | None = Field(default=None, examples=[1])
    """Stop each fit after this many rounds of the optimizer's steps. Unset: go on until it converges."""
    regularizers: tuple[str, ...] = ("gp", "l1", "l2")
    """The priors on the templates and features: `gp` favours smooth ones, `l1` sparse ones and `l2` small ones."""
    start: Literal["residuals", "empca"] = "residuals"
    """Whether templates and features start from the residuals, or from weighted PCA as in the paper."""
    tuning: Literal["evidence", "cross-validation", "none"] = "evidence"
    """Whether the priors' strengths follow from the marginal likelihood, from cross-validation, or stay as given."""
    errors: Literal["curvature", "bootstrap"] = "curvature"
    """Take the velocities' errors from the curvature of χ², or from refits to the data plus fresh Gaussian noise."""
    bootstrap_samples: Annotated[int, Field(ge=10)] = 50
    """How many refits the bootstrap makes."""
    parameter_count: Literal["resolved", "nodes"] = "resolved"
    """Whether AIC and BIC count two parameters per LSF width for a template or feature, or one per grid point."""
    template_priors_on: Literal["log", "flux"] = "log"
    """Whether the priors act on a template's log flux or on its flux less 1."""
    robust: bool = True
    """Lower the weights of outliers, and of wavelengths and exposures that the model fits badly."""


class CombineConfig(Frozen):
    """How the orders become one velocity per exposure."""

    reduction: Reduction = "best"
    """Which model of each order gives its velocities: the best, the largest tried, or one with fewer features."""
    method: Method = "robust"
    """"robust" allows for outliers when it chooses the orders, and "published" uses the paper's plain χ²."""
    key_orders: tuple[NonNegativeInt, ...] = ()
    """Trusted orders, against which the others are judged. Empty: choose precise orders with few features."""
    drop_orders: tuple[NonNegativeInt, ...] = ()
    """Orders to leave out of the combined velocities."""
    drop_exposures: Names = ()
    """Files to leave out of the fits and the velocities, by their names in rv.csv."""
    max_chi2: Positive = 4.0
    """Leave out an order whose velocities differ from the key orders' by clearly more than this reduced χ²."""
    max_misfit: Annotated[FiniteFloat, Field(ge=1)] = 10.0
    """Leave out an order whose model fits its spectra with more than this reduced χ²."""
    max_error_ratio: Positive | None = Field(default=None, examples=[4.0])
    """Leave out an order whose errors are above this many times the key orders'."""
    max_rms_ratio: Positive | None = Field(default=None, examples=[2.0])
    """Leave out an order whose velocities scatter more than this many times the key orders' mean."""
    rescale_errors: bool = True
    """Raise each order's errors to its scatter about the others, and lower the weight of single outliers."""
    repair: bool = True
    """Let the checks correct a velocity, or leave it out, where a header or its spectrum shows it to be wrong."""


class KnownPlanet(Frozen):
    """A signal that is fitted together with the activity, so that neither takes from the other."""

    _units = {"period": "d"}

    period: Positive
    """The period, in days."""
    eccentric: bool = False
    """Whether to fit the first four harmonics rather than a sinusoid."""


class ActivityConfig(Frozen):
    """How `rv_clean` is made."""

    planets: tuple[KnownPlanet, ...] = ()
    """Known signals, as in `[{period = 3.7, eccentric = true}]`, which then stay whole in `rv_clean`."""
    max_terms: NonNegativeInt = 4
    """The most activity scores to remove. An information criterion chooses how many."""


class JointConfig(Frozen):
    """What the data sets of a run share, and what it takes from earlier runs."""

    separate: bool = False
    """Fit each instrument on its own. Otherwise orders that overlap share one stellar model."""
    split_eras: bool = False
    """Treat each era of a spectrograph as an instrument of its own."""
    tellurics: Names = ()
    """Telluric libraries from `ssof tellurics build`, one per instrument."""
    fine_tune: bool = False
    """Let the spectra adjust the libraries' templates and features too."""
    transmission: Names = ()
    """Files or folders of model transmission spectra, which give the atmosphere's fit its start and its prior."""
    stellar_model: str | None = Field(default=None, examples=["results"])
    """A stored run of this star or a similar one, which gives the star's fit its start and its prior."""


class SunConfig(Frozen):
    """How spectra of the Sun are corrected."""

    frame: Literal["heliocentric", "barycentric"] = "heliocentric"
    """The heliocentric frame takes the planets' pull out of the Sun's velocity, and the barycentric one does not."""
    extinction: bool = True
    """Whether to remove the velocity that extinction adds by dimming one side of the rotating disc more."""


class Config(Frozen):
    """The settings of a run, as a TOML file holds them.

    Every field is a keyword, and a table may be a dict: `Config(orders=[97], fit={"features": (2, 1)})`. `model`
    follows §2.1 and §2.2 of the paper, `fit` §2.3 to §2.6, and `combine` §2.7. `ssof config` lists every key.
    """

    _units = {"parallax": "mas"}

    format_version: Literal[1] = 1
    """Version of the config format."""
    recipe: str = "default"
    """A named set of settings: "default", or "paper" for the method as it was published."""
    instrument: str | None = Field(default=None, examples=["generic"])
    """Name of the reader. Unset: recognise each file by its header."""
    target: Names = ()
    """The star to take where the files are of several: its name, or a list of the names that it goes by."""
    orders: tuple[NonNegativeInt, ...] | None = Field(default=None, examples=[[97, 119]])
    """Physical echelle orders to fit. Unset: all that hold data."""
    parallax: Positive | None = Field(default=None, examples=[100.0])
    """The parallax in mas, in place of the headers' value, for the secular acceleration."""
    transit: Transit | None = Field(default=None, examples=[{"t0": 2454341.565, "period": 2.21858, "duration": 0.076}])
    """A planet's `t0` (BJD_TDB), `period` and `duration` (days). The star is then learnt only out of transit."""
    workers: PositiveInt | None = Field(default=None, examples=[4])
    """Processes that read and fit. Unset: one per core."""
    scheduler: Annotated[str, Field(pattern=r"^\S+$")] | None = Field(default=None, examples=["tcp://127.0.0.1:8786"])
    """Address of a dask.distributed scheduler, whose workers fit the orders. Unset: fit them on this machine."""
    prepare: PrepareConfig = PrepareConfig()
    sun: SunConfig = SunConfig()
    model: ModelConfig = ModelConfig()
    fit: FitConfig = FitConfig()
    combine: CombineConfig = CombineConfig()
    joint: JointConfig = JointConfig()
    indicators: tuple[str, ...] = (
        "activity",
        "crx",
        "dlw",
        "profile",
        "single-lines",
        "temperature",
        "lines",
        "s-index",
        "absolute",
        "atmosphere",
        "pixels",
    )
    """The indicators to measure beside the velocities."""
    activity: ActivityConfig = ActivityConfig()
    options: dict[str, dict[str, Any]] = {}
    """Options of any part, by the part's name. The part checks them."""

    def replace(self, **changes: Any) -> Self:
        """Make a validated copy with `changes`, the new values of some fields by name.

        A run's config has its recipe's values filled in. A new `recipe` takes their place; other choices stay.
        """
        recipe = str(changes.get("recipe", self.recipe))
        if recipe == self.recipe or "recipe" not in self.model_fields_set:
            return super().replace(**changes)
        old, new = RECIPES.get(self.recipe, {}), RECIPES.get(recipe, {})
        own = without_recipe(self.model_dump(exclude_unset=True), old, new, Config().model_dump(mode="json"))
        return type(self)(**own | changes)
