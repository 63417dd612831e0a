"""The few score series that the stellar residuals of all orders have in common."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from ssof_core.analysis.activity.residuals import SHAPES, measure_residuals
from ssof_core.analysis.indicators.series import by_instrument
from ssof_core.plugin.outputs import Indicator, Measured
from ssof_core.results.orders import ActivityFeatures, FittedOrder, OrderResult
from ssof_core.results.record import Column
from ssof_core.results.run import Run

PREFIX = "activity_"
MOST_PER_METHOD = 3
ABOVE_NOISE = 1.5  # how far an eigenvalue must pass the largest that noise would give
FEWEST_EPOCHS = 8


class Activity(Indicator):
    """Stellar scores shared by all orders, from free-form features and from changes of line shape."""

    name: ClassVar[str] = "activity"

    def measure(self, order: FittedOrder) -> Mapping[str, np.ndarray]:
        return measure_residuals(order)

    def combine(self, run: Run, measured: Measured) -> Mapping[str, Column]:
        """Each instrument has scores of its own, with zero mean and unit variance, the clearest first."""
        values, errors = np.full((2, 2 * MOST_PER_METHOD, len(run.exposures)), np.nan)
        count = 0
        for orders in by_instrument([(order, found) for order, found in measured if order.used]):
            instrument = orders[0][0].instrument
            own = np.array([exposure.instrument == instrument for exposure in run.exposures]) & np.isfinite(run.rv)
            for n, (value, error) in enumerate(_shared_scores(orders, own)):
                values[n], errors[n], count = value, error, max(count, n + 1)
        return {f"{PREFIX}{n + 1}": Column(value=values[n], error=errors[n]) for n in range(count)}


def _shared_scores(orders: Measured, own: np.ndarray) -> list[np.ndarray]:
    """Each is (value or error, exposure)."""
    size, count = len(own), len(SHAPES)
    gram, (weight, noise) = np.zeros((size, size)), np.zeros((2, size))
    normal, pull = np.zeros((size, count, count)), np.zeros((size, count))
    for order, found in orders:
        rows = order.exposures
        gram[np.ix_(rows, rows)] += found["basis"] @ found["basis"].T
        weight[rows] += found["epoch_weight"]
        noise[rows] += found["noise"]
        normal[rows] += found["normal"] / order.error_scale**2
        pull[rows] += found["pull"] / order.error_scale**2
    good = own & (weight > 0)
    if good.sum() < FEWEST_EPOCHS:
        return []
    free = _free_form(gram[np.ix_(good, good)], weight[good], noise[good])
    found_scores = free + _from_shapes(normal[good], pull[good], [value for value, _ in free])
    scores = np.full((len(found_scores), 2, size), np.nan)
    for row, (value, error) in zip(scores, found_scores, strict=True):
        mean = np.average(value, weights=error**-2)
        spread = np.sqrt(np.average((value - mean) ** 2, weights=error**-2))
        row[:, good] = (
            (value - mean) / spread * np.sign((value - mean)[np.argmax(np.abs(value - mean) / error)]),
            error / spread,
        )
    return sorted(scores, key=lambda row: np.nanmedian(row[1]))


def _free_form(gram: np.ndarray, weight: np.ndarray, noise: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Principal components of all orders' residuals side by side.

    Signal adds up over the orders and noise only in quadrature, so this finds what no order could alone. The
    diagonal holds each exposure's own noise, which is known too poorly, so it is filled in from the components.
    """
    root, off_diagonal = np.sqrt(weight / weight.mean()), gram - np.diag(np.diag(gram))
    bins = noise.mean()
    level = max(1.0, float(np.percentile(np.diag(gram) / noise, 10)))
    threshold = ABOVE_NOISE * 2 * level * np.sqrt(len(gram) * bins)
    diagonal = np.zeros(len(gram))
    # What all exposures have in common is the template's business.
    centring = np.eye(len(gram)) - np.outer(root, root) / len(gram)
    for _ in range(10):
        power, axes = np.linalg.eigh(centring @ (off_diagonal + np.diag(diagonal)) @ centring)
        kept = [k for k in range(-1, -MOST_PER_METHOD - 1, -1) if power[k] > threshold]
        diagonal = axes[:, kept] ** 2 @ power[kept]
    return [
        (axes[:, k] * np.sqrt(power[k]) / root, np.sqrt(level * (1 + level * bins / power[k])) / root) for k in kept
    ]


def _from_shapes(normal: np.ndarray, pull: np.ndarray, known: list[np.ndarray]) -> list[tuple[np.ndarray, np.ndarray]]:
    """The combinations of the shapes' amplitudes that vary by more than their noise, beyond the known series."""
    strength, axes = np.linalg.eigh(normal.mean(axis=0))
    usable = strength > 1e-9 * strength.max()
    whitening = axes[:, usable] / np.sqrt(strength[usable])
    normal = whitening.T @ normal @ whitening
    covariance = np.linalg.pinv(normal, hermitian=True)
    amplitudes = np.einsum("nij,nj->ni", covariance, pull @ whitening)
    root = np.sqrt(np.einsum("nii->n", normal) / normal.shape[1])[:, None]

    design = np.column_stack([np.ones(len(root)), *known])
    amplitudes -= design @ np.linalg.lstsq(design * root, amplitudes * root)[0]
    _, singular, combinations = np.linalg.svd(amplitudes * root, full_matrices=False)
    threshold = ABOVE_NOISE * (np.sqrt(len(root)) + np.sqrt(len(singular))) ** 2
    return [
        (amplitudes @ combination, np.sqrt(np.einsum("i,nij,j->n", combination, covariance, combination)))
        for combination in combinations[singular**2 > threshold][:MOST_PER_METHOD]
    ]


def with_activity_features(run: Run) -> Run:
    """Orders whose residual spectra are gone, as in a stored run, keep the features that they have."""
    names = [f"{PREFIX}{n + 1}" for n in range(len(run.indicators)) if f"{PREFIX}{n + 1}" in run.indicators]
    if not names:
        return run
    scores = np.nan_to_num([run.indicators[name].value for name in names]).T
    return run.replace(orders=[_refitted(order, scores[order.exposures]) for order in run.orders])


def _refitted(order: OrderResult, scores: np.ndarray) -> OrderResult:
    """With the scores held, this is weighted linear least squares at each wavelength."""
    found = order.fit.measurements.get(Activity.name, {}) if order.fit else {}
    if "_spectra" not in found or not scores.any():
        return order
    design = np.column_stack([np.ones(len(scores)), scores]) * np.sqrt(found["epoch_weight"])[:, None]
    covariance, seen = np.linalg.pinv(design.T @ design, hermitian=True), found["_bin_weight"] > 0
    error = found["_bin_weight"][seen] ** -0.5
    features = ActivityFeatures(
        wavelength=np.exp(found["grid"][0] + found["grid"][1] * np.flatnonzero(seen)),
        features=(covariance @ design.T @ found["basis"] @ found["_spectra"][:, seen])[1:] * error,
        feature_err=np.sqrt(np.diag(covariance))[1:, None] * error,
    )
    return order.replace(activity=features)
