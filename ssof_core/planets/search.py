"""A blind search: planets are added for as long as they are significant, with the noise fitted again each time."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from ssof_core.data.base import Frozen, Vector
from ssof_core.data.display import html, with_error
from ssof_core.data.velocities import VelocityTable
from ssof_core.planets.choice import (
    CANDIDATE,
    FALSE_ALARM,
    Chooser,
    has_room,
    require_room,
    tidied,
    with_eccentricity,
    without,
)
from ssof_core.planets.doubts import Doubt, Verdict, Witnesses, doubts, listed
from ssof_core.planets.limits import Limits
from ssof_core.planets.observations import stack
from ssof_core.planets.orbit import Request
from ssof_core.planets.periodogram import series_model
from ssof_core.planets.posterior import Model
from ssof_core.planets.processes import FEWEST_ROTATIONS, SHORTEST_ROTATION, IndicatorsOnly, QuasiPeriodic, Rotating
from ssof_core.planets.proposals import with_less_jitter, with_process, with_white_noise
from ssof_core.planets.results import FittedPlanet, OrbitFit
from ssof_core.planets.screening import Screened, fit_robustly, screened, visits, wild_rows
from ssof_core.planets.summary import summarise

MOST_SIGNALS = 10  # The search ends here at the latest, which bounds its time. No known star has more planets.
MOST_INDICATORS = 2  # More add little, and each adds as many points as the velocities have.


class Signal(Frozen):
    """A periodic signal in the velocities, and what it is taken for."""

    period: float
    """The period in days."""
    period_err: float | None
    k: float
    """The semi-amplitude in m/s."""
    k_err: float | None
    false_alarm: float
    """The chance that noise gives so strong a signal at any of the periods searched."""
    verdict: Verdict
    alias: float | None
    """The likeliest rival period that the data cannot rule out."""
    reason: str


class PlanetSearch(Frozen):
    """What a blind search found."""

    format: Literal["ssof-search"] = "ssof-search"
    format_version: Literal[1] = 1
    signals: tuple[Signal, ...]
    """The signals, by rising period."""
    orbit: OrbitFit
    """The last model. It has an orbit for each signal, whatever its verdict, unless a noise model accounts for it."""
    limits: Limits | None = None
    """The planets that would have been found, unless the search was quick."""
    given_rv: Vector | None = None
    """The velocities in m/s before any were averaged, which tell whether a run still has those that were searched."""

    def __repr__(self) -> str:
        found = "; ".join(f"{each.period:.5g} d: {each.verdict}" for each in self.signals)
        return f"<PlanetSearch: {found or 'no signal'}>"

    def _repr_html_(self) -> str:
        return html(f"{len(self.signals)} signal(s)", *self.rows())

    @property
    def planets(self) -> list[Signal]:
        """The signals that are taken for planets."""
        return [each for each in self.signals if each.verdict == "planet"]

    def rows(self, sign: str = "±") -> tuple[list[str], list[list[str]]]:
        """Give the headings and the rows of a table of the signals, with this `sign` before each error."""
        return ["Period (d)", "K (m/s)", "False alarm", "Verdict", "Reason"], [
            [
                *(with_error(*pair, sign=sign) for pair in ((each.period, each.period_err), (each.k, each.k_err))),
                *(f"{each.false_alarm:.1g}", each.verdict, each.reason),
            ]
            for each in self.signals
        ]


def search_of(
    table: VelocityTable, request: Request, indicators: list[str] | None
) -> tuple[Model, Chooser, PlanetSearch]:
    """Search a table, and give the last model too. `indicators` share the activity; by default they are chosen."""
    rows, chooser = screened(table), request.chooser(table)
    require_room(request.start(rows.rows), 4)
    # A wild exposure must go before it is averaged with its neighbours. Those of a visit have the same signal.
    bins = visits(rows.rows, 1 / chooser.frequency[-1])
    rows = rows.less(_wild_within_visits(rows.rows, bins) & (not request.keep_outliers))
    means = rows.rows.binned(visits(rows.rows, 1 / chooser.frequency[-1]))
    means = means if has_room(request.start(means), 8) else rows.rows
    witnesses = Witnesses(means, chooser.frequency)
    if indicators is None:
        indicators = (
            witnesses.active(MOST_INDICATORS) if _can_rotate(means) and has_room(request.start(means), 8) else []
        )

    rows, model = fit_robustly(
        Screened(means, np.ones(len(means), bool), rows.warnings),
        lambda each: _search(each, request, chooser, indicators),
        request.keep_outliers,
    )
    if has_room(model, 4):
        larger = chooser.with_planet(model, True)
        model = larger if chooser.worth(larger, model) > np.log(FALSE_ALARM / CANDIDATE) else model
    model, fit = summarise(rows, tidied(chooser.at_likeliest_periods(model)), chooser, request.stellar_mass)
    signals = [
        _signal(planet, doubts(model, n, planet.period_err or 0, fit.rotation, witnesses))
        for n, planet in enumerate(fit.planets)
    ]
    signals += _absorbed(rows, model, chooser, fit.rotation)
    signals.sort(key=lambda each: each.period)
    return model, chooser, PlanetSearch(signals=tuple(signals), orbit=fit, given_rv=table.rv)


def _search(table: VelocityTable, request: Request, chooser: Chooser, indicators: list[str]) -> Model:
    """Add the most significant planet, trend or process until none is left, and drop any that became needless."""

    def grown(model: Model, may_rotate: bool) -> Model:
        while len(model.orbits) < MOST_SIGNALS and has_room(model, 4):
            options = [chooser.with_planet(model, True), *chooser.with_drift(model)]
            options += [with_eccentricity(model, n) for n, o in enumerate(model.orbits) if o.circular and not o.given]
            if may_rotate and not model.processes:
                options.append(with_process(model, QuasiPeriodic()))
            if (larger := chooser.best(model, options)) is model:
                break
            model = larger
        for n in reversed(range(len(request.priors.planets), len(model.orbits) - (not model.processes))):
            model = chooser.best(model, [without(model, n).fitted()])
        return chooser.pruned(model)

    def started(indicators: list[str]) -> Model:
        model = with_white_noise(request.start(table, indicators))
        for grid, given in request.known(table):
            model = chooser.with_planet(model, False, grid, given)
        return model

    request.check(request.start(table, indicators).but(processes=(QuasiPeriodic(), *request.noise)))
    model = _with_shared_activity(started(indicators)) if indicators else started([])
    for process in [each for each in request.noise if each not in model.processes]:
        model = with_process(model, process)
    best = grown(model, _can_rotate(table))
    if request.noise or not best.processes:
        return best
    # A process is accepted easily, as a guard against false planets. To replace planets it must beat them 100 to 1.
    white = grown(started([]) if indicators else model, False)
    if not white.orbits:
        return best
    if indicators:  # Likelihoods can be compared only on the same data, so the indicators keep their process.
        noise = {**best.noise, **white.noise}
        white = best.but(orbits=white.orbits, terms=white.terms, processes=(IndicatorsOnly(),), noise=noise).fitted()
    return best if chooser.worth(best, white) > -np.log(FALSE_ALARM) else white


def _with_shared_activity(model: Model) -> Model:
    """Learn the rotation from the first indicator alone, where no planet can enter it, and then fit all together."""
    alone = series_model(model.data.table, model.data.names[1], unit=model.data.units[1])
    learnt = with_process(alone.but(given=model.given), Rotating()).noise
    shape = {key: value for key, value in learnt.items() if not key.startswith(("jitter", "night_noise"))}
    return model.but(processes=(QuasiPeriodic(),), noise=with_less_jitter(model) | shape).fitted()


def _can_rotate(table: VelocityTable) -> bool:
    return bool(np.ptp(table.bjd) > 2 * FEWEST_ROTATIONS * SHORTEST_ROTATION)


def _wild_within_visits(table: VelocityTable, bins: np.ndarray) -> np.ndarray:
    """Mark the rows that lie far from the median of their visit, or are wild in the table and have a neighbour."""
    sizes, sequence = np.bincount(bins), np.lexsort([table.rv, bins])
    medians = table.rv[sequence][np.cumsum(sizes) - sizes + sizes // 2]
    wild, many = wild_rows(table, table.rv), sizes[bins] > 2
    wild &= (sizes[bins] == 2) & (np.bincount(bins, wild)[bins] == 1)
    if many.any():
        wild[many] = wild_rows(table[many], (table.rv - medians[bins])[many])
    return wild


def _signal(planet: FittedPlanet, against: list[Doubt]) -> Signal:
    if (planet.false_alarm or 0) >= FALSE_ALARM:
        against.append(Doubt("unsure", f"noise gives such a signal more often than {FALSE_ALARM:.0%} of the time"))
    verdict: Verdict = next((each.verdict for each in against if each.verdict != "unsure"), "unsure")
    reasons = [each.reason for each in against] or ["it is significant and steady, and nothing else has its period"]
    if planet.aliases:
        reasons.append(f"its period may instead be {listed(planet.aliases)} days")
    return Signal(
        period=planet.period,
        period_err=planet.period_err,
        k=planet.semi_amplitude,
        k_err=planet.semi_amplitude_err,
        false_alarm=planet.false_alarm or 0.0,
        verdict=verdict if against else "planet",
        alias=next(iter(planet.aliases), None),
        reason="; ".join(reasons),
    )


def _absorbed(rows: Screened, model: Model, chooser: Chooser, rotation: float | None) -> Iterator[Signal]:
    """Give the peak that a plain periodogram would show beside the planets, if the noise models account for one."""
    if not model.processes or not has_room(model, 4):
        return
    white = with_white_noise(model.but(data=stack(model.data.table), processes=(), given={}))
    peak = chooser.with_planet(white, True)
    if chooser.false_alarm(peak, len(white.orbits)) < FALSE_ALARM:
        reason = "it is significant only under white noise, and the star's activity accounts for it"
        reason += f"; the star rotates in {rotation:.3g} days" if rotation else ""
        yield _signal(summarise(rows, peak, chooser, None)[1].planets[-1], [Doubt("activity", reason)])
