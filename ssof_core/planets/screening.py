"""Faults in a table that would pass for a planet or hide one: a wrong unit, rows given twice, and wild velocities."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ssof_core.data.errors import InputError
from ssof_core.data.noise import NORMAL_MEDIAN
from ssof_core.data.velocities import VelocityTable, night_numbers
from ssof_core.planets.choice import has_room, parameters, white_residual
from ssof_core.planets.kepler import keplerian
from ssof_core.planets.posterior import Model

SMALLEST_ERROR = 0.03  # m/s. No spectrograph does as well on a typical exposure, so a smaller error is in km/s.
SAME_TIME = 1e-3  # Days. Some archives give UTC where others give TDB, which is 69 s later, and all round their times.
SAME_VELOCITY = 0.1  # Two distinct exposures agree to this share of their error 6% of the time.
WILD = 6.0  # A row is wild beyond this many robust standard deviations. Of 24 normal rows, 0.3% of tables have one.
FEWEST_TO_JUDGE = 8  # Normal noise has a wild row in 2% of tables of this many rows, and in 8% of those with five.
MOST_WILD = 0.1  # If a larger share of the rows stands out, that is a signal or a step.
DOMINANT = 0.25  # A row whose squared distance is over this share of the others' sum can rival a planet in a fit.
VISITS_PER_PERIOD = 12  # Averaging over this share of a period takes 1% from a sinusoid's amplitude.


class Screened(NamedTuple):
    """A table in m/s throughout, the rows of it that are to be fitted, and what was done to it."""

    table: VelocityTable
    kept: np.ndarray
    """(row,), true or false."""
    warnings: tuple[str, ...]

    @property
    def rows(self) -> VelocityTable:
        return self.table if self.kept.all() else self.table[self.kept]

    def less(self, wild: np.ndarray) -> "Screened":
        """Leave out the outliers that `wild` marks among the kept rows."""
        if not wild.any():
            return self
        kept, dates = self.kept.copy(), ", ".join(f"{each:.4f}" for each in self.rows.bjd[wild][:5])
        kept[self.kept] = ~wild
        said = f"{wild.sum()} outlier(s) are left out, at BJD {dates}{', …' * bool(wild.sum() > 5)}"
        return Screened(self.table, kept, (*self.warnings, f"{said}; --keep-outliers keeps them"))


def screened(table: VelocityTable) -> Screened:
    """Bring an instrument that was left in km/s to m/s, and leave out the copies of rows that are given twice."""
    table, warnings = _in_one_unit(table)
    copies = _copies(table)
    if copies.any():
        warnings.append(f"{copies.sum()} row(s) repeat another's time and velocity, and are left out as duplicates")
    return Screened(table, ~copies, tuple(warnings))


def wild_rows(table: VelocityTable, residual: np.ndarray) -> np.ndarray:
    """Mark the rows that lie far from the others of their zero point."""
    distance = _distances(table, residual)[0]
    wild = distance > WILD
    return wild & (wild.sum() <= max(1, MOST_WILD * len(table)))


def fit_robustly(found: Screened, fit: Callable[[VelocityTable], Model], keep: bool) -> tuple[Screened, Model]:
    """Fit a table without its outliers, unless told to `keep` them.

    Rows that stand out before any fit may be the periastron of an eccentric orbit. They stay if a fit of all rows
    explains them at no cost to the others. Any one row can be fitted by a spike, so that needs the same periods.
    """
    table = found.rows
    if keep:
        return found, fit(table)
    wild = wild_rows(table, table.rv)
    if not wild.any():
        wild = _wild_beside_planets(table, fit)
    model = fit(table[~wild] if wild.any() else table)
    if wild.any():
        whole = fit(table)
        left, periods = by_row(whole), [sorted(o.elements[0] for o in each.orbits) for each in (model, whole)]
        agrees = len(periods[0]) == len(periods[1]) and np.allclose(periods[0], periods[1], rtol=0.01)
        no_worse = np.std(left[~wild]) < 1.1 * np.std(by_row(model))
        if no_worse and (agrees or wild.sum() > 2) and not np.any(_distances(table, left)[0][wild] > WILD):
            model, wild = whole, wild & False
    if (more := wild_rows(model.data.table, by_row(model))).any():
        wild[~wild] = more
        model = fit(table[~wild])
    return found.less(wild), model


def by_row(model: Model) -> np.ndarray:
    """Give the residuals of the velocities in the sequence of the model's table."""
    return white_residual(model)[np.argsort(model.data.row[model.data.velocities])]


def visits(table: VelocityTable, shortest_period: float) -> np.ndarray:
    """Number the groups of rows that are so close in time that their mean loses nothing of any period sought."""
    group, night = table.zero_points[1], night_numbers(table.bjd)
    first = np.full(night.max() + 1, np.inf)
    np.minimum.at(first, night, table.bjd)
    slot = np.floor((table.bjd - first[night]) * VISITS_PER_PERIOD / shortest_period)
    return np.unique(np.column_stack([night, slot, group]), axis=0, return_inverse=True)[1].ravel()


def _wild_beside_planets(table: VelocityTable, fit: Callable[[VelocityTable], Model]) -> np.ndarray:
    """Mark an outlier that the planets' own scatter hides, and that an eccentric orbit would fit with a spike."""
    distance, none = _distances(table, table.rv)[0], np.zeros(len(table), bool)
    farthest = np.arange(len(table)) == distance.argmax()
    if distance.max() ** 2 <= DOMINANT * np.sum(distance[~farthest] ** 2):
        return none
    try:
        model = fit(table[~farthest])
    except InputError:  # The other rows are too few to judge it by.
        return none
    planets = sum(keplerian(each.elements, table.bjd - model.data.epoch) for each in model.orbits)
    # A fit to under twice as many rows as it has parameters predicts any other row badly.
    return farthest & wild_rows(table, table.rv - planets) & has_room(model, parameters(model))


def _distances(table: VelocityTable, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each row's distance from its zero point's median in standard deviations, and that robust deviation."""
    group, (distance, scatter) = table.zero_points[1], np.zeros((2, len(table)))
    for rows in (group == n for n in np.unique(group)):
        off = np.abs(residual[rows] - np.median(residual[rows]))
        scatter[rows] = np.median(off) / NORMAL_MEDIAN
        distance[rows] = off / np.hypot(scatter[rows], table.rv_err[rows]) * (rows.sum() >= FEWEST_TO_JUDGE)
    return distance, scatter


def _in_one_unit(table: VelocityTable) -> tuple[VelocityTable, list[str]]:
    """Convert an instrument's errors if they are impossibly small, and its velocities if they vary far too little."""
    rv, error, scatter, warnings = table.rv.copy(), table.rv_err.copy(), _distances(table, table.rv)[1], []
    for name in np.unique(table.instruments).tolist():
        own, what = table.instruments == name, []
        if own.all():
            return table, ["its errors are too small for m/s; check its unit"] * bool(np.median(error) < SMALLEST_ERROR)
        if np.median(error[own]) < min(SMALLEST_ERROR, np.median(table.rv_err[~own]) / 30):
            error[own] *= 1000
            what.append("errors")
        floor = max(np.median(error[own]), np.median(scatter[~own]) if what else 0)
        if 0 < np.median(scatter[own]) < floor / 30 and (what or own.sum() >= FEWEST_TO_JUDGE):
            rv[own] *= 1000
            what.append("velocities")
        if what:
            warnings.append(f"the {' and '.join(what)} of {name} are 1000 times too small, and are taken to be in km/s")
    return (table.replace(rv=rv, rv_err=error) if warnings else table), warnings


def _copies(table: VelocityTable) -> np.ndarray:
    """Mark each row that has the time and the velocity of an earlier one, though perhaps under another label."""
    sequence, group, copies = np.argsort(table.bjd, kind="stable"), table.zero_points[1], np.zeros(len(table), bool)
    pairs = np.sort([sequence[:-1], sequence[1:]], axis=0)[:, np.diff(table.bjd[sequence]) < SAME_TIME]
    pairs = np.where(group[pairs[0]] > group[pairs[1]], pairs[::-1], pairs)
    for labels in np.unique(group[pairs], axis=1).T:
        one, other = pairs[:, np.all(labels == group[pairs].T, axis=1)]
        change, is_one_label = table.rv[other] - table.rv[one], labels[0] == labels[1]
        same = np.abs(change - (0 if is_one_label else np.median(change))) < SAME_VELOCITY * table.rv_err[one]
        if same.sum() < max(3, len(same) / 2):  # So few may agree by chance, unless their times are the very same.
            same &= is_one_label & (np.abs(table.bjd[other] - table.bjd[one]) < 1e-5)
        copies[np.maximum(one, other)[same]] = True
    return copies
