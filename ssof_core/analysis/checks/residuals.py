"""What the checks need of each order's residuals. It is measured while the pixels are at hand, and stored."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import uniform_filter1d

from ssof_core.analysis.indicators.residuals import group_sums, star_residuals
from ssof_core.data.base import SPEED_OF_LIGHT, grouped, rounded
from ssof_core.data.noise import quantile
from ssof_core.data.series import FEWEST_EPOCHS
from ssof_core.plugin.outputs import Indicator, Measured
from ssof_core.results.findings import Finding, skipped
from ssof_core.results.orders import FittedOrder, OrderResult
from ssof_core.results.record import Column, RunRecord

NORMAL_MEAN_ROOT = 0.82218  # The mean of √|x| for a unit normal x. A cosmic ray hardly moves such a mean.
CLIP = 5.0  # A residual counts for at most this many standard deviations.
# An order is cut into this many stretches. One whose variance is LOCAL times that of the typical stretch holds a flaw
# of its own, such as an emission line, which says nothing of the exposure as a whole.
STRETCHES, LOCAL = 16, 3.0
SHAPES = {"width": 2, "wings": 8}  # The pixels by which the template is moved each way to make each change of shape.
CLEAR = 0.99  # The atmosphere is clear where it usually passes this share of the most that it does.

# These three bound the cost, and decide nothing.
MOST_EPOCHS = 64  # At most this many epochs are cross-correlated, or enter a pixel's statistics in the report.
MOST_PIXELS = 2048  # At most this many pixels of an epoch enter its χ², which they give to 4%.
MOST_FREQUENCIES = 512  # At most this many Fourier modes are searched for a companion.

STEP = 2000.0  # m/s. The lags of the cross-correlation are this far apart, about a third of a line's width.
REACH = 125  # The lags reach this many steps to either side, which is enough for binaries of a few days.
LAGS = STEP * np.arange(-REACH, REACH + 1)
SWINGS = STEP * np.arange(-60, 61)  # A companion's rms velocities relative to the star; negative is against its motion.
LEAST_BINARY = 500.0  # m/s rms. A companion that moves the star less is too faint or too slow to find.
BROADER_THAN_LINES = 31  # What is smooth over this many steps is continuum, and is taken out of the template.


class ResidualSummary(Indicator):
    """Sums up each exposure's residuals for the checks. It always runs, and gives no columns."""

    name = "residuals"

    def measure(self, order: FittedOrder) -> Mapping[str, np.ndarray]:
        with np.errstate(all="ignore"):
            return _scatter(order) | _glow(order) | _cross_correlation(order)

    def combine(self, run: RunRecord, measured: Measured) -> Mapping[str, Column]:
        return {}


def used_orders(run: RunRecord) -> dict[str, list[OrderResult]]:
    """Group the orders that enter the velocities by instrument."""
    return grouped((order for order in run.orders if order.used and order.fit), lambda order: order.instrument)


def summaries(orders: Sequence[OrderResult], key: str) -> Measured:
    """Pair the orders whose summary of the residuals has the measure `key` with it. Earlier releases made none."""
    return [(order, found) for order in orders if key in (found := order.measured(ResidualSummary.name))]


def no_residuals(run: RunRecord, key: str) -> Iterator[Finding]:
    """Skip a check for each instrument in whose used orders the residuals' summary lacks the measure `key`."""
    for instrument in dict.fromkeys(info.instrument for info in run.exposures):
        if not any(np.isfinite(found[key]).any() for _, found in summaries(used_orders(run).get(instrument, []), key)):
            yield skipped(f"no order of {instrument} that is used has residuals on which this can be measured")


def by_order(run: RunRecord, orders: Sequence[OrderResult], key: str) -> np.ndarray:
    """Gather one of the summary's measures as a table, (order, exposure), with NaN where there is none."""
    table = np.full((max(1, len(orders)), len(run.exposures)), np.nan)
    for row, (order, found) in enumerate(summaries(orders, key)):
        table[row, order.exposures] = found[key]
    return table


def by_exposure(run: RunRecord, orders: Sequence[OrderResult], key: str) -> np.ndarray:
    """Take the median over the orders of one of the summary's measures, (exposure,); NaN where there is none."""
    table = by_order(run, orders, key)
    return quantile(table, np.isfinite(table), 0.5, axis=0)


def _single(values: np.ndarray) -> np.ndarray:
    """Copy to single precision, which is ample beside the noise and twice as fast."""
    return values.astype(np.float32)


def _outside_local_flaws(squares: np.ndarray, good: np.ndarray) -> np.ndarray:
    """Mark the `good` pixels, (epoch, pixel), outside the stretches of an epoch whose squared pulls stand out.

    `squares` must be 0 at the other pixels.
    """
    starts = np.unique(np.linspace(0, good.shape[1], STRETCHES, endpoint=False).astype(int))
    power = np.add.reduceat(squares, starts, 1) / np.add.reduceat(_single(good), starts, 1)
    local = power > LOCAL * quantile(power, np.isfinite(power), 0.5)[:, None]
    return good & ~np.repeat(local, np.diff(starts, append=good.shape[1]), axis=1)


def _robust_variance(pulls: np.ndarray, count: np.ndarray) -> np.ndarray:
    return (np.sqrt(np.abs(pulls)).sum(axis=1) / count / NORMAL_MEAN_ROOT) ** 4


def _clipped(pulls: np.ndarray, count: np.ndarray) -> np.ndarray:
    limit = _single(CLIP * np.sqrt(_robust_variance(pulls, count)))[:, None]
    return np.minimum(np.maximum(pulls, -limit), limit)


def _scatter(order: FittedOrder) -> dict[str, np.ndarray]:
    """Measure how each epoch differs from the model. Each result is (epoch,).

    Four are variances over the stated ones. `chi2` is of the residuals, and `noise` of their part that changes from
    one pixel to the next, as no resolved misfit can. `unlike` is of the flux about the stellar template, and `lines`
    of the template's own lines. `depth` is the share by which the lines are deeper than the template's. Each of
    `SHAPES` is the share of the light that lies so far to either side of the lines, and comes with an error.
    """
    series, reach = order.series, max(SHAPES.values())
    size, stride = order.total.shape[1], -(-order.total.shape[1] // MOST_PIXELS)

    def moved(values: np.ndarray, by: int = 0) -> np.ndarray:
        return _single(values[:, reach + by : size - reach + by : stride])

    variance, flux, total = moved(series.variance), moved(series.flux), moved(order.total)
    left, right = (moved(series.flux, by) - moved(order.total, by) for by in (-1, 1))
    sigma = np.sqrt(variance)
    middle, bend = (flux - total) / sigma, (left + right - 2 * (flux - total)) / sigma
    good = np.isfinite(bend + sigma + moved(series.variance, -1) + moved(series.variance, 1))
    count = np.count_nonzero(good, axis=1)
    middle = _clipped(np.where(good, middle, 0), count)
    found = {"chi2": np.vecdot(middle, middle) / count, "noise": _robust_variance(np.where(good, bend, 0), count) / 6}

    # The stellar features are put back into the residuals, since a feature can take up another star's light.
    template, light = moved(order.template), total / moved(order.stellar)
    about = flux - light * template
    shapes = [(moved(order.template, -by) + moved(order.template, by)) / 2 - template for by in SHAPES.values()]
    good &= np.isfinite(about + sum(shapes))
    good = _outside_local_flaws(np.where(good, about**2 / variance, 0), good)
    count = np.count_nonzero(good, axis=1)
    about, scale, template = (np.where(good, each, 0) for each in (about / sigma, light / sigma, template))
    about = _clipped(about, count)
    lines = scale * (template - (np.vecdot(scale**2, template) / np.vecdot(scale, scale))[:, None])
    found |= {"unlike": np.vecdot(about, about) / count, "lines": np.vecdot(lines, lines) / count}
    found["depth"] = np.vecdot(about, lines) / count / found["lines"]
    for name, change in zip(SHAPES, shapes, strict=True):
        shape = np.where(good, scale * change, 0)
        information = np.vecdot(shape, shape).astype(float)
        found |= {name: np.vecdot(about, shape) / information, f"{name}_err": np.sqrt(found["noise"] / information)}
    return found


def _glow(order: FittedOrder) -> dict[str, np.ndarray]:
    """Measure emission lines on the continuum, whether or not the telluric features have taken them up.

    `glow`, (epoch,), is how much further the highest tenth of the residuals lie above their median than the lowest
    tenth lie below it, in units of the noise. Only pixels that the star and the usual atmosphere leave clear count.
    """
    some = np.s_[:, :: -(-order.total.shape[1] // MOST_PIXELS)]
    stellar, sigma = _single(order.stellar[some]), np.sqrt(_single(order.series.variance[some]))
    star = stellar * _single(order.continuum[some])
    good = np.isfinite(star + sigma)
    usual = quantile(_single(order.total[some]) / star, good, 0.5, axis=0)
    good &= usual > CLEAR * quantile(usual, np.isfinite(usual), 0.75)
    good &= stellar >= quantile(stellar, good, 0.5)[:, None]
    pulls = np.sort(np.where(good, (_single(order.series.flux[some]) - star * usual) / sigma, np.nan))  # NaN goes last.
    places = np.outer([0.1, 0.5, 0.9], np.count_nonzero(good, axis=1) - 1).astype(int)
    low, middle, high = pulls[np.arange(len(pulls)), places].astype(float)
    return {"glow": high + low - 2 * middle}


def _cross_correlation(order: FittedOrder) -> dict[str, np.ndarray]:
    """Cross-correlate the residuals with the star's own lines, at `LAGS` from the star, for the epochs in `epochs`.

    `correlation` / `information`, (epoch, lag) over (epoch,), is the flux of a second such star over the first's.
    """
    star, rows = star_residuals(order), np.s_[:: -(-len(order.total) // MOST_EPOCHS)]
    place = np.rint((star.log_wavelength - star.log_wavelength[0]) * SPEED_OF_LIGHT / STEP).astype(np.intp)
    if place[-1] < REACH:  # In so short an order, most lags would overlap with nothing.
        return {}
    weight, size = star.weight[rows], next_fast_len(int(place[-1]) + 1 + REACH, real=True)
    weighted = weight * star.departure[rows]
    sound = _outside_local_flaws(weighted * star.departure[rows], weight > 0)
    template = star.template(
        star.log_wavelength[0] + np.arange(place[-1] + 1).clip(max=place[-1] - 1) * STEP / SPEED_OF_LIGHT
    )
    lines = _single(template - uniform_filter1d(template, BROADER_THAN_LINES))
    spectra = rfft(group_sums(weighted * sound, np.ones((1, len(place))), place, size)[0])
    correlation = irfft(spectra * rfft(lines, size).conj(), size)[:, np.arange(-REACH, REACH + 1)]
    return {
        "epochs": np.arange(len(order.total))[rows],
        "correlation": rounded(correlation, 8),
        "information": ((weight * sound) @ lines[place] ** 2).astype(float),
    } | _coherence(spectra, size, order.model.rv[rows])


def _coherence(spectra: np.ndarray, size: int, rv: np.ndarray) -> dict[str, np.ndarray]:
    """Measure how the residuals add up when moved in step with the star's velocity, as a companion's lines would.

    That needs no knowledge of those lines. `coherence` is the power of the sum over the sum of the powers, less 1,
    for each of `SWINGS`. `spectra` are the Fourier transforms of `size` nodes, (epoch, frequency).
    """
    known = np.isfinite(rv)
    if known.sum() < FEWEST_EPOCHS or np.std(rv[known]) < LEAST_BINARY:
        return {}
    band = np.unique(np.linspace(size / BROADER_THAN_LINES, size / 5, MOST_FREQUENCIES).astype(int))
    spectra, swing = spectra[known][:, band].astype(complex), (rv[known] - rv[known].mean()) / np.std(rv[known])
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-300
    turn = 2j * np.pi * np.outer(swing, band / size) / STEP
    moved, step, power = spectra * np.exp(turn * SWINGS[0]), np.exp(turn * (SWINGS[1] - SWINGS[0])), []
    for _ in SWINGS:
        power.append(np.sum(np.abs(moved.sum(axis=0)) ** 2))
        moved *= step
    return {"coherence": np.array(power) / len(swing) - 1}
