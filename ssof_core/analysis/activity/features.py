"""Each order's stellar features, fitted again against the scores that all orders share."""

import numpy as np

from ssof_core.analysis.activity.shared import PREFIX, Activity
from ssof_core.results.orders import ActivityFeatures, OrderResult
from ssof_core.results.run import Run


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
