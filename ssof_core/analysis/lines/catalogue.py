"""The single lines of a stored run: their series, how each responds to activity, and which cannot be trusted."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from ssof_core.analysis.activity.shared import score_names
from ssof_core.analysis.checks.regression import FEWEST_FREE
from ssof_core.analysis.indicators.series import fit_each
from ssof_core.analysis.lines.single import SingleLines
from ssof_core.analysis.significance import FALSE_ALARM, outlying
from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.plugin.outputs import FittedOrders
from ssof_core.results.orders import FittedOrder, OrderResult
from ssof_core.results.run import Run

# A telluric line or a flaw of the detector crosses a stellar line as the Earth moves, and pulls it first one way and
# then the other. A polynomial of this degree in the Earth's velocity can follow that.
EARTH_DEGREE = 3


class OrderLines(NamedTuple):
    """The lines of one order. Velocities are in m/s, and NaN stands for no value."""

    order: OrderResult
    exposures: np.ndarray
    """(epoch,): the indices in the run of the exposures in which single lines were measured."""
    wavelength: np.ndarray
    """(line,): vacuum Ångström, where `run.rv` is zero."""
    depth: np.ndarray
    """(line,): in the template, as a share of the continuum."""
    width: np.ndarray
    """(line,): the full width in the template."""
    values: np.ndarray
    """(3, epoch, line): the velocity on the scale of `run.rv`, the depth and the width."""
    errors: np.ndarray
    """(3, epoch, line): the errors of the values."""
    scatter: np.ndarray
    """(line,): the weighted rms of the velocity about `run.rv`."""
    sensitivity: np.ndarray
    """(2, line): the slope of the velocity less `run.rv` against `activity_1`, and its error."""
    flag: np.ndarray
    """(line,): "earth" if the velocity follows the Earth's, "erratic" if it scatters far more than others, or ""."""


def lines_of(run: Run, spectra: FittedOrders = ()) -> Iterator[OrderLines]:
    """Yield the lines of each order that is used, one order at a time.

    A run stores only the exposures that its models were learnt from. Given its `spectra`, all are measured anew.
    """
    activity = next((run.indicators[name].value for name in score_names(run)), np.zeros(len(run.rv)))
    berv, bjd = np.array([info.berv for info in run.exposures], float), run.bjd
    stored = [(order, None) for order in run.orders]
    pairs: Iterable[tuple[OrderResult, FittedOrder | None]] = spectra or stored
    for order, fitted in pairs:
        if not (order.used and (found := order.measured(SingleLines.name))):
            continue
        if fitted is not None:
            found = SingleLines().measure(replace(fitted, learnt=found))
        epochs = np.flatnonzero(np.isin(bjd[order.exposures], found["bjd"][0]))
        exposures, (centre, depth, width, _) = order.exposures[epochs], found["lines"][0]
        series = found["series"][0].astype(float)
        units = np.array([np.ones_like(depth), depth, width])[:, None]
        values, errors = series[:3] * units + [[[0]], [[1]], [[1]]] * units, series[3:] * units
        values[0] += order.velocities("best" if fitted is None else None)[0][epochs, None] - order.zero_point
        values[:, np.isnan(run.rv[exposures])] = np.nan
        judged = _judged(values[0] - run.rv[exposures, None], errors[0], activity[exposures], berv[exposures])
        wavelength = np.exp(centre + order.zero_point / SPEED_OF_LIGHT)
        yield OrderLines(order, exposures, wavelength, depth, width, values, errors, *judged)


def _judged(
    miss: np.ndarray, error: np.ndarray, activity: np.ndarray, berv: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each line's scatter, sensitivity and flag, from its velocities less the run's, (epoch, line)."""
    known = np.isfinite(miss + error) & np.isfinite(activity + berv)[:, None]
    weight, miss = np.where(known, error, np.inf) ** -2, np.where(known, miss, 0)
    earth = np.nan_to_num(berv - np.nanmean(berv))
    earth /= np.abs(earth).max() or 1
    design = np.column_stack([earth**0, np.nan_to_num(activity), *(earth**n for n in range(1, EARTH_DEGREE + 1))])
    fits = (fit_each(design[:, :count], miss.T, weight.T) for count in (1, 2, None))
    (*_, about_mean), (best, covariance, about_activity), (*_, about_both) = fits
    free = np.where((count := known.sum(axis=0) - design.shape[1]) >= FEWEST_FREE, count, np.nan)
    with np.errstate(all="ignore"):
        excess = np.maximum(about_activity / (free + EARTH_DEGREE), 1)
        follows = fdtrc(
            EARTH_DEGREE, free, (about_activity - about_both) / EARTH_DEGREE / np.fmax(about_both / free, 1)
        )
        noise = np.log(about_both / free)
        erratic = outlying(noise, np.sqrt(2 / free)) & (noise > 0)
        sensitivity = np.where(covariance[:, 1, 1] > 0, [best[:, 1], np.sqrt(covariance[:, 1, 1] * excess)], np.nan)
        scatter = np.sqrt(about_mean / weight.sum(axis=0))
    return scatter, sensitivity, np.select([follows < FALSE_ALARM, erratic], ["earth", "erratic"], "")
