"""A Keplerian in elements that stay smooth through e = 0 (Pál 2009), and have no bounds.

They are ln P, K, the mean longitude λ = M + ω at time zero, and a vector u along (e cos ω, e sin ω).
"""

import numpy as np

from ssof_core.analysis.planets.kepler import eccentric_anomaly

ELEMENTS = 5
LARGEST_ECCENTRICITY = 0.999
TURN = 2 * np.pi


def from_classical(period: float, amplitude: float, e: float, omega: float, mean_anomaly: float) -> np.ndarray:
    u = e / np.sqrt(LARGEST_ECCENTRICITY**2 - e**2)
    return np.array([np.log(period), amplitude, mean_anomaly + omega, u * np.cos(omega), u * np.sin(omega)])


def with_positive_amplitude(elements: np.ndarray) -> np.ndarray:
    """The same curve."""
    return elements if elements[1] >= 0 else elements * [1, -1, 1, -1, -1] + [0, 0, np.pi, 0, 0]


def to_classical(elements: np.ndarray) -> np.ndarray:
    """P, K, e, ω, and the times of periastron and of inferior conjunction that are nearest to zero."""
    log_period, amplitude, longitude = elements[:3]
    k, h = _eccentricity_vector(elements[3:])
    period, e = np.exp(log_period), np.hypot(k, h)
    omega = np.arctan2(h, k) % TURN if e else 0.0
    half = (np.pi / 2 - omega) / 2
    anomaly = 2 * np.arctan2(np.sqrt(1 - e) * np.sin(half), np.sqrt(1 + e) * np.cos(half))
    phases = (np.array([0, anomaly - e * np.sin(anomaly)]) + omega - longitude) / TURN
    return np.array([period, amplitude, e, omega, *(period * (phases - np.round(phases)))])


def classical_errors(elements: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Those of `to_classical`, propagated linearly."""
    step, period = 1e-7, np.exp(elements[0])
    changes = np.array([to_classical(elements + d) - to_classical(elements - d) for d in step * np.eye(ELEMENTS)])
    cycles = np.array([TURN, period, period])
    changes[:, 3:] -= cycles * np.round(changes[:, 3:] / cycles)
    jacobian = changes / (2 * step)
    return np.sqrt(np.einsum("ia,ij,ja->a", jacobian, covariance, jacobian))


def velocity_and_jacobian(elements: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The star's velocity, and its derivatives as (element, time)."""
    amplitude, u = elements[1], elements[3:]
    k, h = _eccentricity_vector(u)
    e, omega = np.hypot(k, h), np.arctan2(h, k)
    advance = TURN * time * np.exp(-np.clip(elements[0], -50, 50))
    longitude = omega + eccentric_anomaly((advance + elements[2] - omega) % TURN, e)
    cos, sin, root = np.cos(longitude), np.sin(longitude), np.sqrt(1 - e**2)
    p, q = k * sin - h * cos, k * cos + h * sin  # e sin E and e cos E
    factor, bracket = root / (1 - q), cos - k * q / (1 + root)
    shape = factor * bracket

    by_q = shape / (1 - q) - factor * k / (1 + root)
    by_root = shape / root + factor * k * q / (1 + root) ** 2
    by_mean = (-factor * sin - by_q * p) / (1 - q)
    by_k = by_mean * sin + by_q * cos - by_root * k / root - factor * q / (1 + root)
    by_h = -by_mean * cos + by_q * sin - by_root * h / root
    norm = 1 + u @ u
    by_u = LARGEST_ECCENTRICITY / np.sqrt(norm) * (np.eye(2) - np.outer(u, u) / norm) @ np.array([by_k, by_h])
    return amplitude * shape, np.vstack([-amplitude * by_mean * advance, shape, amplitude * by_mean, amplitude * by_u])


def _eccentricity_vector(u: np.ndarray) -> np.ndarray:
    return LARGEST_ECCENTRICITY * u / np.sqrt(1 + u @ u)
