"""The few score series that the stellar residuals of all orders have in common."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from ssof_core.analysis.activity.patterns import ABOVE_NOISE, FEWEST_EPOCHS, MOST_PER_METHOD, NAME, PATTERN_BITS
from ssof_core.analysis.activity.residuals import measure_residuals
from ssof_core.analysis.indicators.series import by_instrument, columns, standardised, weighted_mean
from ssof_core.data.base import rounded
from ssof_core.plugin.outputs import Indicator, Measured
from ssof_core.results.orders import ActivityFeatures, FittedOrder, OrderResult
from ssof_core.results.record import Column
from ssof_core.results.run import Run

PREFIX = "activity_"

Score = tuple[np.ndarray, np.ndarray]  # A score is its values and their errors.


class Activity(Indicator):
    """Stellar scores shared by all orders, from learnt patterns and from changes of line shape."""

    name: ClassVar[str] = NAME

    def measure(self, order: FittedOrder) -> Mapping[str, np.ndarray]:
        return measure_residuals(order)

    def combine(self, run: Run, measured: Measured) -> Mapping[str, Column]:
        """Give each instrument scores of its own, with zero mean and unit variance, the clearest first."""
        return numbered_scores([_shared_scores(orders, np.isfinite(run.rv)) for orders in by_instrument(measured)])


def numbered_scores(of_instruments: Sequence[Sequence[np.ndarray]]) -> dict[str, Column]:
    """Join each instrument's first score, (value or error, exposure), into `activity_1`, and so on."""
    most = max(map(len, of_instruments), default=0)
    return columns({f"{PREFIX}{n + 1}": [own[n] for own in of_instruments if n < len(own)] for n in range(most)})


def score_names(run: Run) -> list[str]:
    """List the names of a run's columns `activity_1`, `activity_2` and so on."""
    return [name for name in run.indicators if name.startswith(PREFIX) and name.removeprefix(PREFIX).isdigit()]


def _shared_scores(orders: Measured, usable: np.ndarray) -> list[np.ndarray]:
    """Find the scores that one instrument's orders share, the clearest first. Each is (value or error, exposure)."""

    def total(key: str, scaled: bool = False) -> np.ndarray:
        shape = next((found[key].shape[1:] for _, found in orders if key in found), (0,))
        summed = np.zeros((len(usable), *shape))
        for order, found in orders:
            summed[order.exposures] += np.nan_to_num(found.get(key, 0)) / (order.error_scale**2 if scaled else 1)
        return summed

    normal, information = total("normal", scaled=True), total("information")
    good = usable & normal.any(axis=(1, 2)) & information.all(axis=1)
    if good.sum() < FEWEST_EPOCHS:
        return []
    amplitudes = zip((total("projection")[good] / information[good]).T, information[good].T ** -0.5, strict=True)
    free = [score for score in amplitudes if _varies(*score)]
    found_scores = free + _from_shapes(normal[good], total("pull", scaled=True)[good], [value for value, _ in free])
    scores = np.full((len(found_scores), 2, len(usable)), np.nan)
    for row, (value, error) in zip(scores, found_scores, strict=True):
        value, error = standardised(value, error)
        row[:, good] = value * np.sign(value[np.argmax(np.abs(value) / error)]), error
    return sorted(scores, key=lambda row: np.nanmedian(row[1]))


def _varies(value: np.ndarray, error: np.ndarray) -> bool:
    """Say whether a series varies by `ABOVE_NOISE` times more than noise of these errors would at most."""
    chi2 = np.sum(((value - weighted_mean(value, error)[0]) / error) ** 2)
    return bool(chi2 > ABOVE_NOISE * (np.sqrt(len(value)) + 1) ** 2)


def _from_shapes(normal: np.ndarray, pull: np.ndarray, known: list[np.ndarray]) -> list[Score]:
    """Find the combinations of the shapes that vary by more than their noise, beyond the `known` series."""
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
    """Fit each order's features to the shared scores. An order whose residuals are gone keeps those that it has."""
    if not (names := score_names(run)):
        return run
    scores = np.nan_to_num([run.indicators[name].value for name in names]).T
    return run.replace(orders=[_refitted(order, scores[order.exposures]) for order in run.orders])


def _refitted(order: OrderResult, scores: np.ndarray) -> OrderResult:
    """Regress an order's residuals on the `scores`, (epoch, score), at each wavelength."""
    found = order.measured(NAME)
    if "_residuals" not in found or not scores.any():
        return order
    rows = np.isfinite(found["epoch_weight"])  # A long series has the residuals of its sample alone.
    design = (np.column_stack([np.ones(len(scores)), scores]) * np.sqrt(found["epoch_weight"])[:, None])[rows]
    covariance, seen = np.linalg.pinv(design.T @ design, hermitian=True), found["_bin_weight"] > 0
    error = found["_bin_weight"][seen] ** -0.5
    features = ActivityFeatures(
        wavelength=rounded(np.exp(found["grid"][0] + found["grid"][1] * np.flatnonzero(seen)), 32),
        features=rounded((covariance @ design.T @ found["_residuals"][:, seen])[1:] * error, PATTERN_BITS),
        feature_err=rounded(np.sqrt(np.diag(covariance))[1:, None] * error, 8),
    )
    return order.replace(activity=features)
