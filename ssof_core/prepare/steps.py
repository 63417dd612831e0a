"""The built-in steps and screens, and the preprocessing of one series (paper, §4.1)."""

from ssof_core.config.model import Config
from ssof_core.data.errors import OrderError, reason_for
from ssof_core.data.series import OrderSeries
from ssof_core.plugin.parts import Screen, Step
from ssof_core.plugin.registry import registry
from ssof_core.prepare import published  # noqa: F401 (its classes are chosen by the steps' option `method`)
from ssof_core.prepare.continuum import Blaze, Normalise
from ssof_core.prepare.masks import Edges, Flags, Snap, StellarFrame, Unphysical
from ssof_core.prepare.noise import with_measured_noise
from ssof_core.prepare.screens import Clouds, LowSnr, PipelineVerdict, WavelengthSolution
from ssof_core.prepare.sky import Sky
from ssof_core.prepare.user_mask import UserMask

STEPS: list[type[Step]] = [Sky, Blaze, Flags, Edges, Normalise, Unphysical, Snap, UserMask, StellarFrame]
SCREENS: list[type[Screen]] = [PipelineVerdict, WavelengthSolution, LowSnr, Clouds]


def prepare(series: OrderSeries, config: Config) -> OrderSeries:
    good = series.good
    series = series.replace(counts=series.flux.sum(axis=1, where=good) / good.sum(axis=1).clip(1))
    series = with_measured_noise(series)  # not a step, since no choice of steps may leave the errors too small
    for name in step_names(series.instrument, config):
        series = _apply_step(name, series, config)
    return series


def step_names(instrument: str, config: Config) -> list[str]:
    """List the steps to apply. Whatever the config lists, the instrument's own come first, and masks are obeyed."""
    installed = registry().entries("steps").items()
    own = [name for name, entry in installed if instrument.startswith(getattr(entry.value, "instruments", ()))]
    names = [*(name for name in own if name not in config.prepare.steps), *config.prepare.steps]
    if config.options.get(UserMask.name) and UserMask.name not in names:
        names.insert(names.index(StellarFrame.name) if StellarFrame.name in names else len(names), UserMask.name)
    return names


def _apply_step(name: str, series: OrderSeries, config: Config) -> OrderSeries:
    try:
        changed = registry().create("steps", name, config.options).apply(series)
    except Exception as error:
        raise OrderError(f"step {name}: {reason_for(error)}") from error
    if (
        not isinstance(changed, OrderSeries)
        or changed.flux.shape != series.flux.shape
        or any(changed.bjd != series.bjd)
    ):
        raise OrderError(f"step {name}: it must return a series with the same epochs and pixels")
    return changed
