"""The settings of a run. What is left unset comes from the recipe, then the instrument, then these defaults."""

from typing import Annotated, Any, Literal

from pydantic import Field, FiniteFloat, NonNegativeInt, PositiveInt

from ssof_core.data.base import Frozen

Positive = Annotated[FiniteFloat, Field(gt=0)]
FeatureCount = Annotated[int, Field(ge=0, le=12)]


class PrepareConfig(Frozen):
    """What happens before the fit."""

    screens: tuple[str, ...] = ("pipeline-verdict", "wavelength-solution", "low-snr")
    """Tests that reject whole exposures."""
    steps: tuple[str, ...] = ("sky", "blaze", "flags", "edges", "continuum", "unphysical", "snap", "stellar-frame")
    """Preprocessing of each order, in this sequence."""


class ModelConfig(Frozen):
    """The forward model."""

    lsf: str | None = None
    """Name of the line-spread function. Unset: the instrument's nominal one."""
    continuum_degree: Annotated[int, Field(ge=0, le=20)] = 2
    """Degree of each epoch's fitted continuum."""


class FitConfig(Frozen):
    """How each order is fitted."""

    features: tuple[FeatureCount, FeatureCount] | None = None
    """Fit exactly this many telluric and stellar features, with no search."""
    search: str = "greedy"
    optimizer: str = "gauss-newton-lbfgs"
    regularizers: tuple[str, ...] = ("gp", "l1", "l2")


class CombineConfig(Frozen):
    """How the orders become one velocity per exposure."""


class Config(Frozen):
    """The settings of a run, as a TOML file holds them."""

    format_version: Literal[1] = 1
    recipe: str = "default"
    instrument: str | None = None
    """Name of the reader. Unset: recognise each file by its header."""
    orders: tuple[NonNegativeInt, ...] | None = None
    """Physical echelle orders to fit. Unset: all that hold data."""
    parallax: Positive | None = None
    """mas, in place of the headers' value. With a proper motion it gives the secular acceleration."""
    workers: PositiveInt | None = None
    """Unset: one per core."""
    prepare: PrepareConfig = PrepareConfig()
    model: ModelConfig = ModelConfig()
    fit: FitConfig = FitConfig()
    combine: CombineConfig = CombineConfig()
    options: dict[str, dict[str, Any]] = {}
    """Options of any part, by the part's name. The part checks them."""
