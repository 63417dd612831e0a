"""Putting a term into a model: the continuum, a stored run's, or a new one at the start that its forecast gave."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from ssof_core.data.errors import OrderError, reason_for
from ssof_core.data.unknowns import BlockPrior, Unknowns
from ssof_core.model.member import Member
from ssof_core.model.parameters import ActiveTerm, Parameters
from ssof_core.model.problem import Dataset, Problem
from ssof_core.plugin.parts import named_files
from ssof_core.plugin.registry import registry
from ssof_core.plugin.term import Forecast, PreparedOrder, Scene, Start, Term, declared_blocks
from ssof_core.results.orders import FittedTerm

NO_FORECAST = Forecast(0.0)
LEAST_CHANGE_OF_AIR = 0.03  # Under a steadier airmass, in relative rms, air may need no feature and so pass for a cell.
SATURATED_RESPONSE = 1 / 3  # Even a saturated line's slopes change by half as much as the airmass. This is safely less.


def with_starts(member: Member) -> Member:
    """Ask each named or given term for its start, and give the member those that there are."""
    starts, config = dict(member.starts), member.config
    for name in dict.fromkeys([*config.model.named_terms, *member.given_terms]):
        term = registry().create("terms", name, config.options)
        with blamed_on(term, "failed in its start"):
            if name in starts or (start := term.start(_prepared_order(member, name))) is None:
                continue
            velocity = np.zeros_like(member.series.bjd) if start.velocity is None else start.velocity
            if np.shape(velocity) != member.series.bjd.shape or not np.isfinite(velocity).all():
                raise ValueError("it must give one finite velocity for each exposure")
        starts[name] = start
    return replace(member, starts=starts) if starts else member


def _prepared_order(member: Member, name: str) -> PreparedOrder:
    star, air = member.given.get("stellar"), member.given.get("telluric")
    template = (star.component.wavelength, star.component.template) if star and star.fixed else None
    transmission = None
    if air:
        transmission = np.interp(member.series.wavelength, air.component.wavelength, air.component.template)
    elif template:  # a stored run that had no atmosphere
        transmission = np.ones_like(member.series.flux)
    spectra = {
        key: (np.exp(np.linspace(*block.log_range, len(block.values))), block.values)
        for key, block in member.given_terms.get(name, {}).items()
        if block.unknowns.per == "node"
    }
    priors = {key: block.prior for key, block in member.given_terms.get(name, {}).items()}
    return PreparedOrder(member.series, member.pixel_profiles.width, template, transmission, spectra, priors)


def with_first_terms(problem: Problem, parameters: Parameters) -> Parameters:
    """Add the terms that are always fitted, those that were given, and those that have a start or a given prior."""
    for dataset in problem.datasets:
        for name, entry in registry().entries("terms").items():
            if entry.value.always and name not in dataset.member.given_terms:
                term = registry().create("terms", name, dataset.config.options)
                parameters = with_term(parameters, dataset, term) if term.unknowns(dataset.scene) else parameters
        for name, fitted in dataset.member.given_terms.items():
            parameters = _with_given(
                parameters, dataset, registry().create("terms", name, dataset.config.options), fitted
            )
        for name, start in dataset.member.starts.items():
            parameters = _with_start(
                parameters, dataset, registry().create("terms", name, dataset.config.options), start
            )
        for name, priors in dataset.member.priors.items():
            parameters = with_priors(
                parameters, dataset, registry().create("terms", name, dataset.config.options), priors
            )
    return parameters


def with_term(
    parameters: Parameters,
    dataset: Dataset,
    term: Term,
    forecast: Forecast = NO_FORECAST,
    unknowns: Mapping[str, Unknowns] | None = None,
) -> Parameters:
    """Add a term to a data set's model, or renew it there. `unknowns` take the place of its own."""
    active = next(
        (each for each in parameters.terms if (each.dataset, each.term.name) == (dataset.index, term.name)), None
    )
    with blamed_on(term):
        values = {}
        if active is None:
            declared = dict(unknowns or unknowns_of(term, scene_of(dataset, parameters)))
            priors = {name: each.prior for name, each in declared.items()}
            identity = type(term), repr(dict(term)), *named_files(dict(term))
            active = ActiveTerm(term, dataset.index, dataset.epochs, declared, priors, identity)
            values = {name: np.zeros(_shape(dataset, each)) for name, each in declared.items()}
        for name, given in forecast.values.items():
            values[name] = np.array(given, float).reshape(_shape(dataset, active.unknowns[name]))
            if not np.isfinite(values[name]).all():
                raise ValueError(f"its forecast of {name} is not finite")
        for name, width in forecast.priors.items():
            if name not in active.unknowns or not width >= 0:
                raise ValueError(f"its forecast gives {name} a prior of {width}")
    return parameters.with_term(active._replace(priors={**active.priors, **forecast.priors}), values)


def with_priors(parameters: Parameters, dataset: Dataset, term: Term, priors: Mapping[str, BlockPrior]) -> Parameters:
    """Put some blocks of a term under these priors and at their means. The term is added if it is not in the model."""
    parameters = with_term(parameters, dataset, term)
    [active] = (each for each in parameters.terms if (each.dataset, each.term.name) == (dataset.index, term.name))
    active = active._replace(
        unknowns={
            name: each.replace(tuned=False) if name in priors else each for name, each in active.unknowns.items()
        },
        priors={**active.priors, **{name: float(np.max(each.width)) for name, each in priors.items()}},
        given={**active.given, **priors},
    )
    means = {name: each.mean + np.zeros(_shape(dataset, active.unknowns[name])) for name, each in priors.items()}
    return parameters.with_term(active, means)


def scene_of(dataset: Dataset, parameters: Parameters) -> Scene:
    """Give a data set's scene with what the model so far shows of it, for which terms declare their blocks."""
    return replace(dataset.scene, steady_lines=_has_steady_lines(dataset, parameters))


def unknowns_of(term: Term, scene: Scene) -> dict[str, Unknowns]:
    """Ask a term for its blocks, and name it in any failure."""
    with blamed_on(term):
        return declared_blocks(term, scene)


def _has_steady_lines(dataset: Dataset, parameters: Parameters) -> bool:
    """Whether the lines in the observer's frame change far less than the airmass does, and so cannot be the air's."""
    name, airmass = dataset.telluric, dataset.scene.airmass
    if name not in parameters.vectors or "telluric" in dataset.member.given:
        return False
    expected = airmass.std() / airmass.mean() if np.isfinite(airmass).all() else LEAST_CHANGE_OF_AIR
    flux = np.exp(parameters.typical_spectrum(name))
    changes = parameters.scores[name][dataset.epochs].std(axis=0)[:, None] * parameters.vectors[name][1:] * flux
    slopes = gaussian_filter1d(np.vstack([flux, changes]), dataset.scene.lsf_nodes / 2.355, order=1)
    power = np.sum(slopes[:, np.abs(dataset.scene.position) < 1] ** 2, axis=1)
    return bool(expected >= LEAST_CHANGE_OF_AIR and power[1:].sum() < (SATURATED_RESPONSE * expected) ** 2 * power[0])


@contextmanager
def blamed_on(term: Term, failure: str = "cannot be set up") -> Iterator[None]:
    """Name the term in any error that the block raises."""
    try:
        yield
    except (MemoryError, OrderError):
        raise
    except Exception as error:
        raise OrderError(f"the term {term.name!r} {failure} ({reason_for(error)})") from error


def block_log_wavelength(dataset: Dataset, unknowns: Unknowns) -> np.ndarray:
    """ln(Ångström) of the values of a block per node."""
    first, second = np.log(dataset.scene.wavelength[:2])
    size = _shape(dataset, unknowns)[0]
    return first + (second - first) * (np.arange(size) - (size - len(dataset.scene.wavelength)) // 2)


def _shape(dataset: Dataset, unknowns: Unknowns) -> tuple[int, ...]:
    epochs, pixels = dataset.slot.shape
    nodes = unknowns.node_count(len(dataset.scene.wavelength), dataset.scene.step)
    return {"exposure": (epochs, unknowns.size), "dataset": (unknowns.size,), "node": (nodes,), "pixel": (pixels,)}[
        unknowns.per
    ]


def _with_start(parameters: Parameters, dataset: Dataset, term: Term, start: Start) -> Parameters:
    values, unknowns = dict(start.values), term.unknowns(dataset.scene)
    with blamed_on(term):
        for name, (wavelength, spectrum) in start.spectra.items():
            sampled = CubicSpline(np.log(wavelength), spectrum, extrapolate=False)
            values[name] = np.nan_to_num(sampled(block_log_wavelength(dataset, unknowns[name])))
    return with_term(parameters, dataset, term, Forecast(0.0, values, start.priors))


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
