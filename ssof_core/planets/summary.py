"""From a fitted model to an `OrbitFit`, with the errors that the Hessian gives."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtr, stdtrit

from ssof_core.data.velocities import SECOND_STAR
from ssof_core.planets.choice import CANDIDATE, Chooser, share_left, shows_rotation, white_residual
from ssof_core.planets.kepler import TURN, mass_and_axis, to_classical
from ssof_core.planets.observations import stack
from ssof_core.planets.posterior import Model, normal_matrix
from ssof_core.planets.priors import described, parameter_name
from ssof_core.planets.processes import ROOT_FIVE, Glom
from ssof_core.planets.proposals import with_white_noise
from ssof_core.planets.results import (
    MASS_FIELDS,
    PLANET_FIELDS,
    Binary,
    Estimate,
    FittedPlanet,
    GlomFit,
    OrbitFit,
    ZeroPoint,
)
from ssof_core.planets.screening import Screened


def quantities(model: Model, x: np.ndarray, linear: np.ndarray, mass: np.ndarray | None) -> dict[str, np.ndarray]:
    """Name all that a fit reports, each as (draw,), for draws of x, of the linear terms and of the star's mass.

    ω and periastron are taken to the cycle of the first draw, so that they do not jump.
    """
    posterior, data, found = model.posterior, model.data, dict[str, np.ndarray]()
    for n, elements in enumerate(np.moveaxis(posterior.elements(x), 1, 0), 1):
        own = to_classical(elements) | {"conjunction": elements[:, 2] + data.epoch}
        turns = np.round((own["omega"] - own["omega"][0]) / TURN)
        cycles = np.round((own["periastron"] - own["periastron"][0]) / own["period"])
        own |= {
            "omega": own["omega"] - TURN * turns,
            "periastron": own["periastron"] - cycles * own["period"] + data.epoch,
        }
        if mass is not None:
            sizes = mass_and_axis(own["period"], own["semi_amplitude"], own["eccentricity"], mass)
            own |= dict(zip(MASS_FIELDS, sizes, strict=True))
        found |= {f"{name}_{n}": values for name, values in own.items()}
    for n, (series, instrument, era) in enumerate(data.zero_points):
        found[_offset_name(model, series, instrument, era)] = data.units[series] * (data.centres[n] + linear[:, n])
    found |= dict(zip(model.terms, linear.T[len(data.zero_points) :], strict=True))
    return found | dict(zip(posterior.names, posterior.values(x).T[posterior.size :], strict=True))


def summarise(
    rows: Screened, model: Model, chooser: Chooser, stellar_mass: tuple[float, float] | None, binary: bool = False
) -> tuple[Model, OrbitFit]:
    """Finish the fit of a model whose orbits are in order of period. In a `binary`, a second star shares the largest.

    The figures are those of the restricted fit. The model that is returned is the best fit, whose likelihood can be
    compared with other models'.
    """
    chances = [chooser.false_alarm(model, n) for n in range(len(model.orbits))]
    aliases = [chooser.rival_periods(model, n) if chance < CANDIDATE else () for n, chance in enumerate(chances)]
    mended = *rows.warnings, *drift_warnings(model, chooser)
    if binary:
        largest = int(np.argmax([each.elements[1] for each in model.orbits]))
        model = with_white_noise(model.but(data=stack(rows.rows, [SECOND_STAR]), binary=largest))
    best = model.fitted(tolerance=0.01)
    model = best.restricted()
    data, posterior, table = model.data, model.posterior, rows.table
    covariance, faults = posterior.covariance(), []
    if np.abs(posterior.steps() @ posterior.loss(posterior.start)[1]).max(initial=0) > 0.2:
        faults.append("the fit did not converge")
    if covariance is None:
        faults.append("the data do not fix every parameter, so there are no errors; try a simpler model")
    found = estimates(model, covariance, stellar_mass)

    planets = []
    for n, orbit in enumerate(model.orbits):
        own = {name: found[key] for name in (*PLANET_FIELDS, *MASS_FIELDS) if (key := f"{name}_{n + 1}") in found}
        fields = _with_errors(**own)
        if orbit.circular:
            fields |= {"eccentricity_err": None, "omega_err": None, "periastron_err": None}
        if own["semi_amplitude"].value < 0:  # A transit fixes the phase, and the velocities do not show the planet.
            fields |= dict.fromkeys({"semi_amplitude", "minimum_mass"} & own.keys(), 0.0)
        planets.append(FittedPlanet.model_validate(fields | {"false_alarm": chances[n], "aliases": aliases[n]}))

    second = _with_errors(mass_ratio=found["mass_ratio"], semi_amplitude=found["second"]) if binary else {}
    points, solution = data.velocities, model.solution
    glom = next((_glom(model, each, found) for each in model.processes if type(each) is Glom), None)
    baseline = (model.design[:, len(data.zero_points) :] @ solution.coefficients[len(data.zero_points) :])[points]
    baseline += solution.residual[points] - white_residual(model)
    baseline -= glom.mean(table.column, data.time[points] + data.epoch) if glom else 0
    at_rows = np.interp(table.bjd - data.epoch, data.time[points], baseline)
    at_rows[np.flatnonzero(rows.kept)[data.row[points]]] = baseline
    log_likelihood = -best.solution.misfit - np.log(data.units[data.series]).sum()
    rotation = found.get("rotation_period")
    return best, OrbitFit(
        planets=tuple(planets),
        zero_points=tuple(_zero_points(model, found)),
        terms={name: found[name] for name in model.terms},
        noise={name: found[name] for name in posterior.names if name != "ratio"},
        noise_models=tuple(each.name for each in model.processes),
        rotation=rotation.value if rotation and shows_rotation(best, rotation.error) else None,
        glom=glom,
        binary=None if model.binary is None else Binary(orbit=model.binary, **second),
        baseline=at_rows if model.terms or model.processes else None,
        left_out=tuple(np.flatnonzero(~rows.kept).tolist()),
        priors=tuple(described([each.given for each in model.orbits], model.given)),
        stellar_mass=stellar_mass and Estimate(value=stellar_mass[0], error=stellar_mass[1]),
        log_likelihood=log_likelihood,
        bic=(posterior.free.sum() + model.design.shape[1]) * np.log(len(data.time)) - 2 * log_likelihood,
        warnings=(*faults, *mended),
        table=table.replace(indicators={name: table.indicators[name] for name in data.names[1:]}, term_columns=()),
    )


def drift_warnings(model: Model, chooser: Chooser) -> Iterator[str]:
    """Tell of each trend and step that the data asked for."""
    sizes = dict(zip(model.terms, model.solution.coefficients[len(model.data.zero_points) :], strict=True))
    for name in (each for each in sizes if each not in chooser.kept):
        said = {"slope": "a trend of {:.3g} m/s a year", "curvature": "a curvature of {:.3g} m/s a year²"}.get(name)
        what = said.format(sizes[name]) if said else f"an unlabelled {name}, of {sizes[name]:.3g} m/s"
        yield f"the velocities have {what}, which is fitted too"


def estimates(model: Model, covariance: np.ndarray | None, mass: tuple[float, float] | None) -> dict[str, Estimate]:
    """Carry the errors of the parameters, of the linear terms and of the star's mass linearly to every quantity."""
    posterior, solution, small = model.posterior, model.solution, 1e-3
    x, free = posterior.start, posterior.free
    # With a fitted jitter the errors follow Student's t, whose 68% interval is wider than the normal one.
    # The data's weight is lowered to match, and that of the priors is not.
    freedom = max(share_left(model) * len(model.data.velocities), 1)
    share = stdtrit(freedom, ndtr(1)) ** -2 if free[posterior.size] else 1.0
    root = np.zeros((0, len(x)))
    if covariance is not None:
        root = np.linalg.cholesky(covariance[np.ix_(free, free)]).T @ np.eye(len(x))[free]
        weight = share * np.eye(len(root)) + (1 - share) * root * posterior.prior_weight @ root.T
        root = np.linalg.solve(np.linalg.cholesky(weight), root)
    linear_root = np.linalg.cholesky(np.linalg.inv(share * normal_matrix(solution.design))).T
    moved = [(each, posterior.solve(each).coefficients) for each in x + small * root]
    moved += [(x, each) for each in solution.coefficients + small * linear_root]
    draws, linear = map(np.array, zip((x, solution.coefficients), *moved, (x, solution.coefficients), strict=True))
    masses = None if mass is None else mass[0] + small * mass[1] * (np.arange(len(draws)) == len(draws) - 1)
    named = quantities(model, draws, linear, masses)
    if model.binary is not None:
        named |= {
            "mass_ratio": 1 / named["ratio"],
            "second": named["ratio"] * named[f"semi_amplitude_{model.binary + 1}"],
        }
    errors = {
        name: float(np.linalg.norm(each - each[0])) / small * (covariance is not None) for name, each in named.items()
    }
    return {name: Estimate(value=each[0], error=errors[name] or None) for name, each in named.items()}


def _offset_name(model: Model, series: int, *labels: str) -> str:
    return parameter_name("offset", model.data.names[series] if series else "", *labels)


def _with_errors(**named: Estimate) -> dict[str, Any]:
    """Give each estimate as the fields NAME and NAME_err."""
    return {name: each.value for name, each in named.items()} | {f"{name}_err": named[name].error for name in named}


def _zero_points(model: Model, found: dict[str, Estimate]) -> Iterator[ZeroPoint]:
    data = model.data
    for series, instrument, era in data.zero_points:
        own, unit = found[model.posterior.names[data.jitters.index((series, instrument))]], data.units[series]
        jitter = Estimate(value=unit * abs(own.value), error=own.error and unit * own.error)
        figures = _with_errors(offset=found[_offset_name(model, series, instrument, era)], jitter=jitter)
        yield ZeroPoint(series=data.names[series], instrument=instrument, era=era, **figures)


def _glom(model: Model, process: Glom, found: dict[str, Estimate]) -> GlomFit:
    data, length = model.data, found["length"]
    coefficients = process.coefficients(model.noise, data.names) / process.spreads(*process.latent(model.noise))
    coefficients *= np.copysign(1, coefficients[min(1, len(coefficients) - 1), 0])  # X rises with the first indicator.
    return GlomFit(
        length=length.value,
        length_err=length.error,
        coefficients=dict(zip(data.names, (coefficients * data.units[:, None] + 0).tolist(), strict=True)),
        bjd=data.time + data.epoch,
        weights=coefficients[data.series] * (ROOT_FIVE / length.value) ** np.arange(3) * model.solution.pull[:, None],
    )
