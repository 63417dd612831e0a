"""A fitted model at the pixels of its series, and what the indicators measure there."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import jax
import numpy as np
from numpy.polynomial.legendre import legval

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.fit.optimise.weights import weigh
from ssof_core.fit.start.terms import with_first_terms
from ssof_core.model.batches import slots
from ssof_core.model.forward import predict
from ssof_core.model.layout import lay_out
from ssof_core.model.member import Member
from ssof_core.model.parameters import Parameters
from ssof_core.model.problem import Problem, in_sequence
from ssof_core.plugin.registry import registry
from ssof_core.results.orders import FittedOrder, Given, OrderFit, OrderModel

INSTRUMENTAL = ("lsf", "pixels")  # The star alone passes through these stages too.


@jax.enable_x64(True)
def evaluate(member: Member, model: OrderModel) -> FittedOrder:
    """A stored model at the pixels, (epoch, pixel), whole and in parts (paper, eq. 2). Nothing is fitted.

    Of `member` it takes the prepared series, and the LSF and config that `model` was fitted with.
    """
    config, terms = member.config, model.continuum.shape[1]
    settings = config.model.replace(continuum_degree=max(terms - 1, 0), fit_continuum=terms > 0)
    components = {"stellar": model.stellar} | ({"telluric": model.telluric} if model.telluric else {})
    given = {name: Given(component) for name, component in components.items()}
    member = member.same_pixels(config.replace(model=settings), given=given, given_terms=model.terms)
    velocity = np.nan_to_num(model.rv)
    problem = lay_out([member], velocity)
    vectors = {name: space.given_vectors for name, space in problem.spaces.items() if space.given_vectors is not None}
    scores = {name: np.nan_to_num(component.scores) for name, component in components.items()}
    whole = with_first_terms(problem, Parameters(vectors, scores, velocity))
    for block, _ in whole.term_columns():
        if block.key == whole.continuum(0):
            whole.values[block.key] = model.continuum
        elif block.term in model.terms:
            whole.values[block.key] = model.terms[block.term][block.name].values
    return _at_pixels(problem, whole, model)


def _at_pixels(problem: Problem, whole: Parameters, model: OrderModel) -> FittedOrder:
    """Evaluate the parameters `whole` for a problem of one data set, given the same model as it is stored."""
    [dataset] = problem.datasets
    member, series, measured, name = dataset.member, dataset.series, np.isfinite(model.rv), dataset.star
    # The star alone, but as this spectrograph showed it, so that what the instrument did divides out.
    star = replace(whole, vectors={name: whole.vectors[name]}, scores={name: whole.scores[name]})

    grid = problem.spaces[dataset.telluric].grid
    slot = slots(grid.position(member.log_wavelength), grid.size)
    first, last = member.pixel_range
    slot[:, :first] = slot[:, last + 1 :] = -1

    places, beyond = slot + np.arange(len(slot))[:, None] * grid.size, slot < 0

    def at_pixels(by_batch: list[np.ndarray]) -> np.ndarray:
        values = in_sequence(problem.batches, by_batch).take(places).astype(float)
        values[beyond] = np.nan
        return values

    predictions = predict(problem, whole)
    total = [prediction.flux for prediction in predictions]
    stellar = template = at_pixels([prediction.flux for prediction in predict(problem, star, INSTRUMENTAL)])
    if model.k_stellar:
        quiet = replace(star, scores={name: 0 * star.scores[name]})
        template = at_pixels([prediction.flux for prediction in predict(problem, quiet, INSTRUMENTAL)])
    if any("pixels" in active.term.stages for active in whole.terms if active.dataset == dataset.index):
        displacement = at_pixels([prediction.displacement for prediction in predictions])
        series = series.replace(wavelength=_displaced(series.wavelength, displacement))
    weighed = (
        problem.only(np.r_[np.zeros(dataset.epochs.start, bool), measured])
        if measured.any() and not measured.all()
        else problem
    )
    weight = at_pixels(weigh(weighed, total, member.config.fit.robust).search)
    weight[beyond | ~measured[:, None]] = 0
    low, high = member.span
    across = np.clip((2 * member.log_wavelength - (low + high)) / (high - low), -1, 1)
    rows = zip(across, model.continuum, strict=True)
    continuum = np.array([np.exp(legval(*row)) for row in rows]) if model.continuum.shape[1] else np.ones_like(across)
    return FittedOrder(series, model, at_pixels(total), stellar, template, continuum, weight)


def _displaced(wavelength: np.ndarray, displacement: np.ndarray) -> np.ndarray:
    """Move the pixels by so many m/s, (epoch, pixel), filling in any NaN from its neighbours.

    A step may be larger than a pixel where no data hold it back. The pixels then crowd together, but keep their order.
    """
    pixel, share = np.arange(wavelength.shape[1]), 0.01 * wavelength
    filled = np.array([np.interp(pixel, pixel[np.isfinite(row)], row[np.isfinite(row)]) for row in displacement])
    return np.maximum.accumulate(wavelength * (1 + filled / SPEED_OF_LIGHT) - share, axis=1) + share


def with_measurements(fit: OrderFit, problem: Problem, parameters: Sequence[Parameters]) -> OrderFit:
    """Add what the indicators measure on the best model. One that fails costs a warning, never the fit.

    The combination may take another of the models, so the report's sample of pixels is kept for each of them.

    Args:
        fit: The fit of one data set.
        problem: That data set's part of the problem.
        parameters: Those of each of `fit.models`.
    """
    member, best = problem.datasets[0].member, fit.reductions["best"]
    config, model = member.config, fit.best
    if not config.indicators or not np.isfinite(model.rv).any():
        return fit
    measurements, warnings = {}, list(fit.warnings)
    evaluated = lru_cache(1)(lambda index: _at_pixels(problem, parameters[index], fit.models[index]))
    wanted = [(name, name, best) for name in config.indicators]
    for index, reduction in {index: reduction for reduction, index in fit.reductions.items()}.items():
        if "pixels" in config.indicators and index != best and not fit.models[index].fault:
            wanted.append((f"pixels of {reduction}", "pixels", index))
    for title, name, index in wanted:
        try:
            own = evaluated(index)  # The indicators share what they derive from this one object.
            own.learnt = member.learnt.get(name, {})
            found = registry().create("indicators", name, config.options).measure(own)
            measurements[title] = {str(key): _numbers(value) for key, value in found.items()}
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
