"""Putting a term into a model: the continuum, a stored run's, or a new one at the start that its forecast gave."""

from collections.abc import Mapping

import numpy as np
from scipy.interpolate import CubicSpline

from ssof_core.data.errors import OrderError, reason_for
from ssof_core.data.unknowns import Unknowns
from ssof_core.model.parameters import ActiveTerm, Parameters
from ssof_core.model.problem import Dataset, Problem
from ssof_core.model.terms.continuum import Continuum
from ssof_core.plugin.registry import registry
from ssof_core.plugin.term import Forecast, Term
from ssof_core.results.orders import FittedTerm

NO_FORECAST = Forecast(0.0)
MARGIN_UNIT = 64  # nodes, so that orders share compiled code


def with_first_terms(problem: Problem, parameters: Parameters) -> Parameters:
    """With each data set's continuum and any terms that were given, all at zero in each exposure."""
    for dataset in problem.datasets:
        if size := dataset.config.model.continuum_terms:
            parameters = with_term(parameters, dataset, Continuum(), unknowns=Continuum.of_size(size))
        for name, fitted in dataset.member.given_terms.items():
            parameters = _with_given(
                parameters, dataset, registry().create("terms", name, dataset.config.options), fitted
            )
    return parameters


def with_term(
    parameters: Parameters,
    dataset: Dataset,
    term: Term,
    forecast: Forecast = NO_FORECAST,
    unknowns: Mapping[str, Unknowns] | None = None,
) -> Parameters:
    """With this term added to a data set's model, or renewed in it. `unknowns` take the place of its own."""
    active = next(
        (each for each in parameters.terms if (each.dataset, each.term.name) == (dataset.index, term.name)), None
    )
    try:
        values = {}
        if active is None:
            declared = dict(unknowns or term.unknowns(dataset.scene))
            active = ActiveTerm(
                term, dataset.index, dataset.epochs, declared, {name: each.prior for name, each in declared.items()}
            )
            values = {name: np.zeros(_shape(dataset, each)) for name, each in declared.items()}
        for name, given in forecast.values.items():
            values[name] = np.array(given, float).reshape(_shape(dataset, active.unknowns[name]))
            if not np.isfinite(values[name]).all():
                raise ValueError(f"its forecast of {name} is not finite")
    except MemoryError:
        raise
    except Exception as error:
        raise OrderError(f"the term {term.name!r} cannot be set up ({reason_for(error)})") from error
    return parameters.with_term(active._replace(priors={**active.priors, **forecast.priors}), values)


def block_log_wavelength(dataset: Dataset, unknowns: Unknowns) -> np.ndarray:
    """ln(Ångström) of the values of a block per node."""
    first, second = np.log(dataset.scene.wavelength[:2])
    size = _shape(dataset, unknowns)[0]
    return first + (second - first) * (np.arange(size) - (size - len(dataset.scene.wavelength)) // 2)


def _shape(dataset: Dataset, unknowns: Unknowns) -> tuple[int, ...]:
    epochs, pixels = dataset.slot.shape
    nodes = len(dataset.scene.wavelength) + 2 * MARGIN_UNIT * int(
        np.ceil(unknowns.margin / dataset.scene.step / MARGIN_UNIT)
    )
    return {"exposure": (epochs, unknowns.size), "dataset": (unknowns.size,), "node": (nodes,), "pixel": (pixels,)}[
        unknowns.per
    ]


def _with_given(parameters: Parameters, dataset: Dataset, term: Term, fitted: FittedTerm) -> Parameters:
    values, priors = {}, {}
    for name, block in fitted.items():
        priors[name] = block.prior if block.unknowns.per == "exposure" else 0.0
        if block.unknowns.per == "node":
            stored = CubicSpline(np.linspace(*block.log_range, len(block.values)), block.values)
            values[name] = stored(np.clip(block_log_wavelength(dataset, block.unknowns), *block.log_range))
        elif block.unknowns.per != "exposure":
            values[name] = block.values
    unknowns = {name: block.unknowns.replace(tuned=False) for name, block in fitted.items()}
    return with_term(parameters, dataset, term, Forecast(0.0, values, priors), unknowns)
