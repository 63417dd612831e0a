"""All that a run found, as it is stored. Velocities are in m/s; NaN stands for no value."""

from collections.abc import Collection
from typing import Literal

import numpy as np

from ssof_core.config.model import Config
from ssof_core.data.base import Frozen, Vector
from ssof_core.data.exposure import ExposureInfo
from ssof_core.data.velocities import SECOND_STAR, Measurements
from ssof_core.results.findings import Finding, repaired, verdict
from ssof_core.results.orders import OrderResult


class Rejection(Frozen):
    """A file that is not in the velocities."""

    file: str
    """Its name in the tables."""
    reason: str
    """Why it is left out, in words for the user."""
    stage: Literal["reading", "input", "fit"] = "input"
    """"reading": it seems to be one of the spectra, and could not be read. "input": it was left out before the fits
    for another reason. "fit": it went into them, and no order gave it a velocity."""


class Column(Measurements):
    """A quantity with its error, for each exposure of a run. It is NaN where there is none."""

    error: Vector
    """One standard deviation of each value, in the same unit."""


class TermColumn(Column):
    """A term's value at each exposure, pooled across orders."""

    term: str
    """The term's name."""
    unit: str = ""
    spread: dict[str, float] = {}
    """By instrument: the true rms of the values, as the pooling estimated it. 0 if they do not vary."""
    learnt: dict[str, tuple[float, ...]] = {}
    """By instrument: the numbers that the term's own rule of pooling learnt, such as the Moon's monthly velocity."""


class Offset(Frozen):
    """How far one instrument's velocities lie above another's. It is measured, and left in the velocities."""

    instrument: str
    """The one whose velocities lie `offset` above those of `reference`."""
    reference: str
    """The instrument that it is compared with."""
    offset: float
    """The difference between the two in m/s."""
    offset_err: float
    """The error of `offset`, mostly from not knowing how the star moved between the two instruments' exposures."""
    tie_err: float
    """How well the shared stellar models put the two on one scale."""


class Rotation(Frozen):
    """The star's rotation, from the activity scores."""

    period: float
    """The period in days."""
    period_err: float
    """Its error in days, which does not allow for the period being an alias, or half of the true one."""
    instrument: str
    """The instrument whose scores gave the period."""

    def __str__(self) -> str:
        decimals = max(0, 1 - int(np.floor(np.log10(self.period_err))))
        return f"{self.period:.{decimals}f} ± {self.period_err:.{decimals}f} days"


class RunRecord(Frozen):
    """The fields of a `Run`."""

    exposures: list[ExposureInfo]
    """The exposures that went into the fits, in order of time."""
    rv: Vector
    """Combined velocity of each exposure, with a weighted mean of zero."""
    rv_err: Vector
    """The errors of `rv` in m/s, (exposure,)."""
    rv_clean: Vector | None = None
    """`rv` less the part that follows the shared activity scores."""
    rv_clean_err: Vector | None = None
    """The errors of `rv_clean` in m/s, (exposure,)."""
    nzp: Column | None = None
    """In a survey, the zero point of each exposure's night in m/s, as the other stars gave it."""
    nzp_unrepaired: tuple[str, ...] = ()
    """The instruments whose `nzp` is meant for the velocities as they were before any `drift_repairs`."""
    activity_terms: dict[str, float] = {}
    """What was removed, each with its m/s per unit: columns, and the scores' `process` and its `process_rate`."""
    rotation: Rotation | None = None
    """The star's rotation, if the activity scores show one."""
    indicators: dict[str, Column] = {}
    """The indicators, by the names of their columns in rv.csv."""
    terms: dict[str, TermColumn] = {}
    """The terms' values per exposure, by column of rv.csv, such as `wavelength_shift` or the second star's `rv_b`."""
    orders: list[OrderResult]
    """Every order, whether it is used, left out or failed."""
    offsets: list[Offset] = []
    """The offsets between instruments that were fitted jointly."""
    rejected: list[Rejection]
    """The files that have no velocity, and why."""
    warnings: list[str]
    """The findings of `checks` that do not pass, and any trouble with settings or plugins."""
    checks: list[Finding] = []
    """What the run's checks of itself found. A run of format 1 has none."""
    skipped: list[Finding] = []
    """The checks that could not be made, each with the data that it lacked. They do not count as passed."""
    notes: list[str] = []
    """Remarks that sound data get too."""
    combination_warnings: list[str] = []
    """Those of `warnings` that are about this combination of the orders, and go when they are combined anew."""
    config: Config
    """The settings, with the recipe and the instrument's defaults filled in."""
    instrument_configs: dict[str, Config] = {}
    """The config of each instrument whose own defaults make it differ from `config`."""
    measured_against: str | None = None
    """For new exposures measured against a stored run, its name in `checksums`. `rv` is then on its zero point."""
    appended: list[str] = []
    """The files that `measure` added after the models were learnt."""
    checksums: dict[str, str]
    """SHA-256 of each input file."""
    versions: dict[str, str]
    """The versions of this package, its plugins and its main dependencies."""

    @property
    def bjd(self) -> np.ndarray:
        """(exposure,): BJD_TDB."""
        return np.array([exposure.bjd for exposure in self.exposures])

    @property
    def verdict(self) -> str:
        """The outcome of the checks in one line, which starts with "pass", "caution", "FAIL" or "not checked"."""
        return verdict([*self.checks, *self.skipped])

    @property
    def has_two_stars(self) -> bool:
        """Whether a second star was asked for or found."""
        return self.config.model.stars == 2 or SECOND_STAR in self.terms

    def drift_repairs(self, instruments: Collection[str] | None = None) -> Column:
        """Give the m/s that the checks added to each velocity for a drift of these `instruments`, or of any."""
        files = [each.file if instruments is None or each.instrument in instruments else "" for each in self.exposures]
        repairs = [repair for finding in self.checks for repair in finding.repairs if repair.is_zero_point]
        shift, error = repaired(files, np.zeros(len(files)), np.zeros(len(files)), repairs)
        return Column(value=shift, error=error)

    @property
    def rv_nzp(self) -> np.ndarray | None:
        """`rv` less what it holds of the night's zero point, in m/s. It is None unless the run is part of a survey."""
        return None if self.nzp is None else self.rv - self.drift_repairs(self.nzp_unrepaired).value - self.nzp.value

    @property
    def rv_nzp_err(self) -> np.ndarray | None:
        """The error of `rv_nzp` in m/s, which includes that of the zero point."""
        if self.nzp is None:
            return None
        return np.sqrt(self.rv_err**2 - self.drift_repairs(self.nzp_unrepaired).error ** 2 + self.nzp.error**2)

    def config_of(self, order: OrderResult) -> Config:
        """The settings with which this `order` was fitted."""
        return order.config or self.instrument_configs.get(order.instrument, self.config)

    @property
    def first_exposures(self) -> list[ExposureInfo]:
        """The exposures that were not appended. The secular acceleration counts from their mean date."""
        appended = set(self.appended)
        return [exposure for exposure in self.exposures if exposure.file not in appended]

    @property
    def targets(self) -> list[str]:
        """The names that the files give the star."""
        return list(dict.fromkeys(exposure.target for exposure in self.exposures if exposure.target))
