"""Tests whether velocities follow some quantity, while allowing for planets of the star's own."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from ssof_core.analysis.checks.inputs import files_of
from ssof_core.analysis.significance import CONFIRMED, FALSE_ALARM, sigmas
from ssof_core.data.base import grouped
from ssof_core.data.exposure import ExposureInfo
from ssof_core.data.transit import in_transit
from ssof_core.data.velocities import night_numbers
from ssof_core.planets.sinusoids import SAMPLES_PER_PEAK, SHORTEST_PERIOD, YEAR, Scan, effective_span, false_alarm
from ssof_core.results.findings import Finding, Repair, repaired, skipped
from ssof_core.results.record import RunRecord

AGREEMENT = 0.3  # A slope stands if fitting its rivals too changes it by less than this share.
FEWEST_NIGHTS = 10  # With fewer nights than this, exposures are not averaged by night and no planet is sought.
FEWEST_FREE = 4  # With fewer degrees of freedom, a slope would need 28 times its error to reach FALSE_ALARM.


class Slope(NamedTuple):
    """The velocities' slope against some quantity, in m/s per unit of it."""

    value: float
    error: float
    chance: float
    """The probability of so large a slope from the scatter alone."""
    scatter: float
    """The rms in m/s that the whole model leaves."""


class Expectation(NamedTuple):
    """The velocities that the trusted exposures predict. Arrays are (exposure,) in m/s, and NaN with no prediction."""

    rv: np.ndarray
    error: np.ndarray
    """The error of a measured velocity's difference from `rv`, with the scatter that the prediction leaves."""
    tolerance: np.ndarray
    """The difference that a sound velocity exceeds with the chance `CONFIRMED`."""


@dataclass(frozen=True)
class Velocities:
    """The exposures of one instrument that have a velocity. Arrays are (exposure,)."""

    instrument: str
    exposures: list[ExposureInfo]
    rv: np.ndarray
    error: np.ndarray
    rows: np.ndarray
    """Each exposure's index in the run."""

    def files(self, chosen: np.ndarray) -> list[str]:
        return files_of(self.exposures, chosen)

    def only(self, chosen: np.ndarray) -> "Velocities":
        exposures = [self.exposures[n] for n in np.flatnonzero(chosen)]
        return Velocities(self.instrument, exposures, self.rv[chosen], self.error[chosen], self.rows[chosen])

    def shifted(self, repairs: Iterable[Repair]) -> "Velocities":
        rv, error = repaired([info.file for info in self.exposures], self.rv, self.error, repairs)
        return replace(self, rv=rv, error=error)

    @cached_property
    def berv(self) -> np.ndarray:
        """The barycentric velocity in m/s, or NaN in a run of an earlier release that does not record it."""
        return np.array([info.berv for info in self.exposures], dtype=float)

    @cached_property
    def bjd(self) -> np.ndarray:
        return np.array([info.bjd for info in self.exposures])

    @cached_property
    def eras(self) -> np.ndarray:
        return np.unique([info.era for info in self.exposures], return_inverse=True)[1]

    @cached_property
    def nights(self) -> np.ndarray:
        return night_numbers(self.bjd)

    @cached_property
    def time(self) -> np.ndarray:
        """The time, scaled to run from −1 to 1."""
        return np.interp(self.bjd, [self.bjd.min(), self.bjd.max()], [-1, 1])

    @cached_property
    def offsets(self) -> list[np.ndarray]:
        return list(np.eye(self.eras.max() + 1)[self.eras].T)

    @cached_property
    def _means(self) -> tuple[np.ndarray, np.ndarray]:
        """Each exposure's bin and its weight in it. A night is one bin, since it shares the star's signals."""
        bins = self.nights if self.nights.max() + 1 >= FEWEST_NIGHTS else np.arange(len(self.rv))
        return bins, self.error**-2 / np.bincount(bins, self.error**-2)[bins]

    def _binned(self, values: np.ndarray) -> np.ndarray:
        bins, share = self._means
        return np.bincount(bins, share * values)

    def _residuals(self, columns: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Fit `columns`, and return the bins' residuals, their errors with any excess scatter, and the design."""
        design, rv = np.column_stack([self._binned(each) for each in columns]), self._binned(self.rv)
        error = stated = np.bincount(self._means[0], self.error**-2) ** -0.5
        for _ in range(2):
            left = rv - design @ np.linalg.lstsq(design / error[:, None], rv / error)[0]
            error = np.sqrt(stated**2 + max(0, np.mean(left**2) - np.median(stated**2)))
        return left, error, design

    def slope(self, quantity: np.ndarray, others: Sequence[np.ndarray] = ()) -> Slope:
        """Fit the slope against `quantity`, together with an offset for each era and the columns `others`."""
        left, error, design = self._residuals([quantity, *self.offsets, *others])
        design, rv = design / error[:, None], self._binned(self.rv) / error
        free = len(rv) - np.linalg.matrix_rank(design)
        own = design[:, 0] - design[:, 1:] @ np.linalg.lstsq(design[:, 1:], design[:, 0])[0]
        if free < FEWEST_FREE or not own @ own > 1e-12 * design[:, 0] @ design[:, 0]:
            return Slope(0.0, np.inf, 1.0, np.inf)
        value, scatter = own @ rv / (own @ own), np.sqrt(np.sum(left**2) / free)
        # What a fit leaves of an eccentric orbit or of activity lasts for nights, and so resembles any slow quantity.
        sequence = np.argsort(self._binned(self.bjd))
        memory = np.clip(persistence((left / error)[sequence]) * persistence(own[sequence]), 0, 0.9)
        spread = np.sqrt(max(1, np.sum((left / error) ** 2) / free) / (own @ own) * (1 + memory) / (1 - memory))
        return Slope(value, spread, 2 * stdtr(free, -abs(value) / spread), scatter)

    def planet(self, others: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Give columns for the strongest planet in what the columns `others` leave, or none if there is none."""
        return _harmonics(self._strongest_frequency(others), self.bjd)

    def predicted(self, trusted: np.ndarray) -> Expectation:
        """Predict every velocity from the `trusted` ones, by the eras' offsets, a trend and the strongest planet."""
        known = self.only(trusted)
        frequency = known._strongest_frequency([known.time]) if trusted.sum() > FEWEST_FREE else None
        design = np.column_stack([*self.offsets, self.time, *_harmonics(frequency, self.bjd)])
        if (free := trusted.sum() - design.shape[1]) < FEWEST_FREE:
            return Expectation(*np.full((3, len(self.rv)), np.nan))
        error = self.error
        for _ in range(2):
            solver = np.linalg.pinv(design[trusted] / error[trusted, None])
            rv = design @ (solver @ (self.rv / error)[trusted])
            excess = np.sum((self.rv - rv)[trusted] ** 2) / free - np.mean(known.error**2)
            error = np.sqrt(self.error**2 + max(0, excess))
        error = np.sqrt(error**2 + np.einsum("ni,ij,nj->n", design, solver @ solver.T, design))
        error[~np.isin(self.eras, self.eras[trusted])] = np.nan
        return Expectation(rv, error, sigmas(freedom=free, chance=CONFIRMED) * error)

    def _strongest_frequency(self, others: Sequence[np.ndarray]) -> float | None:
        """Find the strongest frequency per day in what `others` leave, if it is significant and not near a year's."""
        left, error, design = self._residuals([*self.offsets, *others])
        span, count = np.ptp(self.bjd), len(left)
        free = count - design.shape[1] - 2
        if self.nights.max() + 1 < FEWEST_NIGHTS or free < FEWEST_FREE + 2:
            return None
        frequency = np.arange(1 / YEAR + 1 / span, 1 / SHORTEST_PERIOD, 1 / (SAMPLES_PER_PEAK * span))
        scan = Scan.white(self._binned(self.bjd), error**-2, np.ones((count, 1)), frequency)
        pull = scan.pull(left)
        power = scan.gain(pull) / max(pull @ left, 1e-300)
        gain = -free / 2 * np.log(max(1 - power.max(), 1e-12))
        is_real = false_alarm(gain, effective_span(self.bjd) / SHORTEST_PERIOD) < CONFIRMED
        return float(frequency[power.argmax()]) if is_real else None

    def follow(self, quantity: np.ndarray, rivals: Sequence[np.ndarray] = (), trials: int = 1) -> Slope | None:
        """Give the slope against `quantity` if it is significant, and stands beside a slow curve and the `rivals`.

        `trials` is the number of quantities that this one was the best of.
        """
        if not np.isfinite(quantity).all():
            return None
        quantity = quantity - quantity.mean()
        base = [self.time, *self.planet([quantity, self.time])]
        found, contested = self.slope(quantity, base), self.slope(quantity, [*base, self.time**2, *rivals])
        stands = contested.chance < CONFIRMED and abs(contested.value - found.value) < AGREEMENT * abs(found.value)
        # In a long series a slope can be certain and yet far too small to matter.
        matters = abs(found.value) * np.std(quantity) > np.median(self.error) / 2
        return found if found.chance * trials < FALSE_ALARM and stands and matters else None


def _harmonics(frequency: float | None, bjd: np.ndarray) -> list[np.ndarray]:
    """Give the columns of a frequency and of twice it, which together describe an orbit that is not too eccentric."""
    if frequency is None:
        return []
    return [wave(2 * np.pi * multiple * frequency * (bjd - bjd[0])) for multiple in (1, 2) for wave in (np.cos, np.sin)]


def persistence(values: np.ndarray) -> float:
    """Measure the correlation of each value with the next."""
    return float(values[1:] @ values[:-1] / max(values @ values, 1e-300))


def velocities_of(run: RunRecord) -> Iterator[Velocities]:
    """Yield the velocities of each instrument that has more than one. Those in a known transit are passed over."""
    usable = np.isfinite(run.rv) & (run.rv_err > 0) & ~in_transit(run.config.transit, run.exposures)
    for instrument, rows in grouped(np.flatnonzero(usable), lambda n: run.exposures[n].instrument).items():
        if len(rows) > 1:
            yield Velocities(
                instrument, [run.exposures[n] for n in rows], run.rv[rows], run.rv_err[rows], np.array(rows)
            )


def too_few_velocities(run: RunRecord, fewest: int) -> Iterator[Finding]:
    """Skip a check for each instrument that has fewer than `fewest` velocities outside any transit."""
    enough = {series.instrument for series in velocities_of(run) if len(series.rv) >= fewest}
    for instrument in dict.fromkeys(info.instrument for info in run.exposures if info.instrument not in enough):
        yield skipped(f"{instrument} has fewer than {fewest} velocities to compare")
