"""A fitted orbit, with all that is needed to draw it. An error is None where the Hessian gives none."""

from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import FiniteFloat, NonNegativeInt, model_validator

from ssof_core.config.model import Positive
from ssof_core.data.base import Frozen, Matrix, Vector, require_shape
from ssof_core.data.display import html, text, with_error
from ssof_core.data.velocities import VelocityTable
from ssof_core.planets.kepler import Planet, reflex_velocity
from ssof_core.planets.priors import parameter_name
from ssof_core.planets.processes import ROOT_FIVE, derivative_kernel, matern

PLANET_FIELDS = ("period", "semi_amplitude", "eccentricity", "omega", "periastron", "conjunction")
MASS_FIELDS = ("minimum_mass", "semi_major_axis")


class Estimate(Frozen):
    """A fitted value and its error."""

    value: FiniteFloat
    error: float | None


class Interval(Frozen):
    """A quantity's posterior: its median, and the ends of its central 68% interval."""

    median: float
    low: float
    high: float
    upper_limit: float
    """95% of the posterior lies below this."""


class Samples(Frozen):
    """Draws from the posterior, and how far they can be trusted."""

    draws: dict[str, Vector]
    """Each quantity's draws, by name. A planet's names end in its number from 1, as in `period_1`."""
    intervals: dict[str, Interval]
    effective_size: float
    """How many independent draws the chains hold of the parameter that mixes worst."""
    r_hat: float
    """The largest split R-hat. It is near 1 if the chains agree."""
    converged: bool
    log_evidence_ratio: Estimate | None
    """ln of the evidence for this model over that for the model without its least significant planet."""
    seed: int


class FittedPlanet(Planet):
    """An orbit's elements, each with its error in the same unit."""

    conjunction: FiniteFloat
    """BJD at which it would transit. Unlike periastron, it is well defined for a circular orbit."""
    period_err: float | None
    semi_amplitude_err: float | None
    eccentricity_err: float | None
    omega_err: float | None
    periastron_err: float | None
    conjunction_err: float | None
    false_alarm: float | None = None
    """The chance that noise gives so good an orbit at any of the periods tried."""
    aliases: tuple[float, ...] = ()
    """Other periods, in days, that the data cannot rule out. The likeliest comes first."""
    minimum_mass: float | None = None
    """m sin i in Earth masses, if the star's mass was given."""
    minimum_mass_err: float | None = None
    semi_major_axis: float | None = None
    """The semi-major axis in au, if the star's mass was given."""
    semi_major_axis_err: float | None = None


class Binary(Frozen):
    """The second star, which shares one of the orbits."""

    orbit: NonNegativeInt
    """The index of that orbit in `OrbitFit.planets`."""
    mass_ratio: FiniteFloat
    """The second star's mass over the first's: K₁/K₂."""
    mass_ratio_err: float | None
    semi_amplitude: FiniteFloat
    """K₂ in m/s."""
    semi_amplitude_err: float | None


class ZeroPoint(Frozen):
    """The offset and jitter of one series in one era of an instrument, in the unit of the series."""

    series: str
    instrument: str
    era: str
    offset: FiniteFloat
    offset_err: float | None
    jitter: FiniteFloat
    """The noise that is added to the errors in quadrature. The eras of an instrument share it."""
    jitter_err: float | None


class GlomFit(Frozen):
    """The latent Matérn 5/2 process X, which has unit variance."""

    length: Positive
    """The Matérn length, in days."""
    length_err: float | None
    coefficients: dict[str, tuple[float, float, float]]
    """For each series, the coefficients of X, dX/dt and d²X/dt², with t in days."""
    bjd: Vector
    """The time of every point of every series."""
    weights: Matrix
    """(point, 3): what each point adds to the posterior mean."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_shape(self, (len(self.bjd), 3), "weights")
        return self

    def mean(self, series: str, bjd: np.ndarray) -> np.ndarray:
        """Give the posterior mean of the activity in a `series` at the times `bjd`, without its zero point."""
        (poles, residues), rate, mean = matern(1e-3), ROOT_FIVE / self.length, np.zeros(len(bjd))
        own = derivative_kernel(poles, residues, np.array([self.coefficients[series]]) * rate ** np.arange(3))
        points = derivative_kernel(poles, residues, self.weights)
        for n, lag in enumerate(rate * (each - self.bjd[:, None]) for each in bjd):
            sizes = np.where(lag >= 0, own.left * points.right, own.right * points.left)
            mean[n] = np.sum(sizes * np.exp(poles * np.abs(lag))).real
        return mean


class Folded(NamedTuple):
    """One planet's share of each velocity. Phase runs from 0 to 1, from conjunction."""

    phase: np.ndarray
    rv: np.ndarray
    """The velocities less the zero points, the trends, the other planets and the activity."""
    rv_err: np.ndarray
    """The errors, with the jitter and the noise that a night shares added."""
    residual: np.ndarray


class OrbitFit(Frozen):
    """Keplerian orbits at the maximum of their posterior."""

    format: Literal["ssof-orbit"] = "ssof-orbit"
    format_version: Literal[1, 2, 3] = 3
    planets: tuple[FittedPlanet, ...]
    """The orbits, by rising period."""
    zero_points: tuple[ZeroPoint, ...]
    terms: dict[str, Estimate] = {}
    """The slope in m/s a year and the curvature in m/s a year², about the mean time; steps in m/s; and covariates."""
    noise: dict[str, Estimate] = {}
    """The jitters, the noise that a night's velocities share, and the parameters of the `noise_models`."""
    noise_models: tuple[str, ...] = ()
    rotation: float | None = None
    """The star's rotation period in days, if a noise model has one that is significant or that the user gave."""
    baseline: Vector | None = None
    """(row,): what the `terms` and any noise model but GLOM add to the velocities, in m/s."""
    left_out: tuple[NonNegativeInt, ...] = ()
    """The rows of `table` that were not fitted, as outliers or duplicates."""
    priors: tuple[str, ...] = ()
    """The priors that the user gave, in words."""
    stellar_mass: Estimate | None = None
    """The star's mass in solar masses, as it was given."""
    samples: Samples | None = None
    """The posterior, if it was sampled."""
    glom: GlomFit | None
    binary: Binary | None = None
    """The second star, if the table's `rv_b` was fitted too."""
    log_likelihood: float
    bic: float
    warnings: tuple[str, ...]
    table: VelocityTable
    """The velocities that were given, with the indicators that were fitted."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = {(each.instrument, each.era) for each in self.zero_points if each.series == self.table.column}
        if not given or not given <= set(self.table.zero_points[0]):
            raise ValueError("the zero points are not those of the table")
        require_shape(self, self.table.bjd.shape, "baseline")
        if max(self.left_out, default=0) >= len(self.table):
            raise ValueError("a row that is left out is not in the table")
        if self.binary and self.binary.orbit >= len(self.planets):
            raise ValueError("the binary has no orbit")
        if self.glom and self.table.column not in self.glom.coefficients:
            raise ValueError("glom has no coefficients for the velocities")
        return self

    def __repr__(self) -> str:
        planets = "; ".join(f"P = {period} d, K = {amplitude} m/s" for period, amplitude, _ in self._elements())
        return f"<OrbitFit: {planets or 'no planet'}; rms {self.weighted_rms():.2f} m/s>"

    def _repr_html_(self) -> str:
        title = f"Orbit of {len(self.table)} velocities, with residuals of {self.weighted_rms():.2f} m/s"
        warnings = "".join(f"<p>Warning: {text(each)}</p>" for each in self.warnings)
        return html(title, ("Period (d)", "K (m/s)", "e"), self._elements(), warnings)

    def _elements(self) -> list[list[str]]:
        names = "period", "semi_amplitude", "eccentricity"
        return [[with_error(getattr(p, name), getattr(p, f"{name}_err")) for name in names] for p in self.planets]

    @property
    def fitted(self) -> np.ndarray:
        """(row,): true for the rows of `table` that were fitted."""
        return ~np.isin(np.arange(len(self.table)), self.left_out)

    def figures(self, name: str) -> list[tuple[float, float | None, float | None]]:
        """Give a field of every planet, by `name`, with its errors below and above. A posterior's come first."""
        found: list[tuple[float, float | None, float | None]] = []
        for n, planet in enumerate(self.planets, 1):
            if self.samples and (each := self.samples.intervals.get(f"{name}_{n}")):
                found.append((each.median, each.median - each.low, each.high - each.median))
            else:
                found.append((getattr(planet, name), error := getattr(planet, f"{name}_err"), error))
        return found

    def velocity(self, bjd: np.ndarray) -> np.ndarray:
        """Give the velocity in m/s that the planets alone cause, at the full Julian dates `bjd`."""
        return reflex_velocity(self.planets, bjd)

    def residuals(self) -> np.ndarray:
        """Give the table's velocities less the zero points, trends, planets and activity, in m/s, (row,)."""
        table = self.table
        activity = self.glom.mean(table.column, table.bjd) if self.glom else 0
        activity += 0 if self.baseline is None else self.baseline
        return table.rv - self.offsets_and_jitters(table.column)[0] - self.velocity(table.bjd) - activity

    def weighted_rms(self) -> float:
        """Give the rms of the fitted rows' residuals in m/s, with the table's errors as weights."""
        return float(np.sqrt(np.average(self.residuals() ** 2, weights=self.fitted * self.table.rv_err**-2)))

    def folded(self, index: int) -> Folded:
        """The data for a phase-folded plot of the planet with this `index`. Rows left out have NaN."""
        planet, bjd, residual = self.planets[index], self.table.bjd, np.where(self.fitted, self.residuals(), np.nan)
        error = np.hypot(self.table.rv_err, self.offsets_and_jitters(self.table.column)[1])
        return Folded((bjd - planet.conjunction) / planet.period % 1, residual + planet.velocity(bjd), error, residual)

    def curve(self, index: int, phase: np.ndarray) -> np.ndarray:
        """The model of the planet with this `index`, at values of `phase` such as those of `folded`."""
        planet = self.planets[index]
        return planet.velocity(planet.conjunction + planet.period * np.asarray(phase))

    def offsets_and_jitters(self, series: str) -> np.ndarray:
        """Give each row's offset and jitter in a series, (2, row). A jitter includes the noise that a night shares."""
        (pairs, group), own = self.table.zero_points, {}
        for each in self.zero_points:
            nightly = (
                self.noise.get(parameter_name("night_noise", each.instrument)) if series == self.table.column else None
            )
            own[each.series, each.instrument, each.era] = (
                each.offset,
                np.hypot(each.jitter, nightly.value if nightly else 0),
            )
        # A label whose rows are all duplicates has no zero point.
        return np.array([own.get((series, *pair), (0, 0)) for pair in pairs])[group].T
