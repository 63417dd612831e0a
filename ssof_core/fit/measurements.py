"""Lets each indicator measure an order while its pixels are at hand."""

import numpy as np

from ssof_core.data.results import OrderFit
from ssof_core.fit.evaluate import evaluate
from ssof_core.model.member import Member
from ssof_core.plugin.registry import registry


def with_measurements(fit: OrderFit, member: Member) -> OrderFit:
    """An indicator that fails costs a warning, never the fit."""
    config, model = member.config, fit.models[fit.reductions["best"]]
    if not config.indicators or not np.isfinite(model.rv).any():
        return fit
    order, measurements, warnings = evaluate(member.series, member.lsf, config, model), {}, list(fit.warnings)
    for name in config.indicators:
        try:
            found = registry().create("indicators", name, config.options).measure(order)
            measurements[name] = {str(key): _numbers(value) for key, value in found.items()}
        except MemoryError:
            raise
        except Exception as error:
            warnings.append(f"the indicator {name} failed ({type(error).__name__}: {error})")
    return fit.replace(measurements=measurements, warnings=tuple(warnings))


def _numbers(value: object) -> np.ndarray:
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"it measured {type(value).__name__}, not an array of numbers")
    return np.atleast_1d(array)
