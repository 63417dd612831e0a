"""What a survey found, and what it remembers of each star between commands."""

from pathlib import Path
from typing import TYPE_CHECKING

from ssof_core.data.base import Frozen, Vector
from ssof_core.results.record import Column, Rejection
from ssof_core.results.tables import as_table, rows_of

if TYPE_CHECKING:
    from astropy.table import Table

UNITS = {"days": "d", "period": "d", "rms": "m / s", "rms_nzp": "m / s", "median": "m / s"}


class SurveyStar(Frozen):
    """One row of stars.csv. Velocities are in m/s, and None stands for no value."""

    target: str
    """The star's name."""
    folder: str = ""
    """Its run's folder, within the survey's. It is empty if the star has no run."""
    exposures: int
    """How many of its exposures have a velocity or, if there is no run, how many were found."""
    verdict: str
    """The verdict on its run, or "FAIL (no run)" and the reason."""
    instruments: str
    """The names of its instruments, with spaces between them."""
    days: float
    """The days from its first exposure to its last."""
    rms: float | None = None
    """The scatter of `rv` about the mean of each instrument and era."""
    rms_nzp: float | None = None
    """The scatter of `rv_nzp` about the mean of each instrument and era."""
    median_err: float | None = None
    """The median of `rv_err`."""
    period: float | None = None
    """The period in days of the highest peak in the periodogram of `rv_nzp`. It need not be significant."""
    power: float | None = None
    """The share of the variance that a sinusoid of that period explains."""
    names: str = ""
    """The other names that its files give it, with semicolons between them."""

    @property
    def failed(self) -> bool:
        """Whether it has no run, or one that failed a check."""
        return self.verdict.startswith("FAIL")


class Night(Frozen):
    """One row of zero_points.csv: an instrument's zero point on one night, from all of the stars."""

    instrument: str
    """The instrument's name, as in rv.csv."""
    era: str
    """The stretch of time between two known jumps of the instrument."""
    bjd: float
    """The mean time of the night's exposures."""
    nzp: float
    """The zero point in m/s."""
    nzp_err: float
    """The error of the zero point in m/s."""
    stars: int
    """How many stars measured it."""


class ZeroPointStep(Frozen):
    """One row of steps.csv: a jump of an instrument's zero point."""

    instrument: str
    """The instrument's name, as in rv.csv."""
    bjd: float
    """The first night after the jump."""
    size: float | None
    """The jump in m/s. It is None for a new era if fewer than two stars were seen on both sides of its start."""
    size_err: float | None
    """The error of the jump in m/s."""
    era: str = ""
    """The known era that starts there, whose jump stays in `rv_nzp`. If empty, the jump was found and taken out."""


class Survey(Frozen):
    """The overview of a survey. `load(survey.folder / star.folder)` opens one star's run."""

    folder: Path | None
    """Where it is stored. A dry run has none."""
    stars: list[SurveyStar]
    """A row for each star, in order of name."""
    nights: list[Night] = []
    """The zero point of each night of each instrument."""
    steps: list[ZeroPointStep] = []
    """The jumps of the zero points."""
    unused: list[Rejection]
    """The files that gave no spectrum. Those that a star's run left out are in its own rejected.csv."""
    warnings: list[str]
    """What the user should know of the survey as a whole."""

    def table(self) -> "Table":
        """Give stars.csv as an astropy table, with units."""
        return as_table(rows_of(SurveyStar, self.stars), UNITS)


class Correction(Frozen):
    """What a survey writes into a star's run. These are the fields of `Run` with the same names."""

    nzp: Column
    nzp_unrepaired: tuple[str, ...]


class Made(Frozen):
    """What is remembered of a star's run, so that a later command need not open it."""

    row: SurveyStar
    """Its row of stars.csv."""
    settings: str
    """A digest of the user's settings."""
    inputs: list[str]
    """Digests of what the survey gave this star besides: its telluric libraries and its dropped files."""
    checksums: list[str]
    """The checksums of the exposures that it was given, whether or not it kept them."""
    learnt: int
    """How many of those it had when its models were last fitted."""
    is_whole: bool
    """False if orders were lost to the machine, so that it is to be made again."""
    stamp: tuple[int, int]
    """The size and time of its results.h5, which show whether anything else has replaced that."""
    zero_points: list[tuple[str, str]]
    """The instrument and era of each exposure of the run."""
    bjd: Vector
    """The time of each exposure."""
    rv: Column
    """Its velocities in m/s."""
    repairs: Column
    """The m/s that its checks added to those for a drift of the instrument."""
    correction: Correction | None = None
    """The zero points that the run holds now."""
