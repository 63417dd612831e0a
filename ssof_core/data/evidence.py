"""Linear least squares in the form χ² = xᵀ information x − 2 xᵀ projection, and the evidence for a prior's width."""

from collections.abc import Sequence

import numpy as np

WIDTHS = np.geomspace(1e-4, 30, 111)  # of the first guess
ROUNDING = 1e-5  # a smaller share of the information is left only by single precision
SIGNIFICANT = 9.0  # twice the log of the Bayes factor


def marginal(information: np.ndarray, projection: np.ndarray, kept: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The same two for some of the unknowns, with the others left free.

    Args:
        information: (epoch, unknown, unknown), with the priors of the others in it.
        projection: (epoch, unknown).
        kept: The indices of those to keep.
    """
    kept, rest = list(kept), np.setdiff1d(np.arange(projection.shape[1]), kept)
    cross = information[:, kept][:, :, rest]
    solved = cross @ inverse(information[:, rest][:, :, rest], 1e-9)
    whole = information[:, kept][:, :, kept]
    matrix, vector = (
        whole - solved @ cross.mT,
        projection[:, kept] - np.einsum("nij,nj->ni", solved, projection[:, rest]),
    )
    real = np.einsum("nii->ni", matrix) > ROUNDING * np.einsum("nii->ni", whole)
    return matrix * real[:, :, None] * real[:, None], vector * real


def inverse(information: np.ndarray, ridge: float) -> np.ndarray:
    """Of each matrix, (epoch, unknown, unknown), with `ridge` times its diagonal added. 0 for what it lacks."""
    diagonal = np.einsum("nii->ni", information)
    scale = np.where(diagonal > 0, 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1)), 0)
    scales = scale[:, :, None] * scale[:, None, :]
    return np.linalg.inv(information * scales + ridge * np.eye(diagonal.shape[1])) * scales


def likeliest_width(information: np.ndarray, projection: np.ndarray, guess: float) -> tuple[float, float]:
    """The rms of independent values that were measured so, and twice the log of its Bayes factor.

    The rms is sought about `guess`. It is 0, with no gain, unless it is significant.
    """
    variance = (guess * WIDTHS[:, None]) ** 2
    ratio = np.maximum(information.ravel(), 0) * variance
    gains = np.sum(projection.ravel() ** 2 * variance / (1 + ratio) - np.log1p(ratio), axis=1)
    best = int(gains.argmax())
    return (float(guess * WIDTHS[best]), float(gains[best])) if gains[best] > SIGNIFICANT else (0.0, 0.0)


def widened(information: np.ndarray, projection: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A likelihood of x as one of y, if x scatters about y with this covariance."""
    loss = np.linalg.inv(np.eye(projection.shape[-1]) + information @ covariance)
    return loss @ information, (loss @ projection[..., None])[..., 0]


def posterior(information: np.ndarray, projection: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance under normal priors of these `widths`, (..., unknown), which may be 0."""
    scales = widths[..., :, None] * widths[..., None, :]
    covariance = np.linalg.inv(information * scales + np.eye(widths.shape[-1])) * scales
    return (covariance @ projection[..., None])[..., 0], covariance
