"""Lomb–Scargle power with several zero points, for many reorderings of the data at once.

astropy's has one zero point and takes one series a call. With one zero point the two agree.
"""

from collections.abc import Iterator

import numpy as np

BLOCK = 2**15  # (series, frequency) values at a time, which stay in the cache
DEGENERATE = 1e-10


def explained(cc: np.ndarray, ss: np.ndarray, cs: np.ndarray, yc: np.ndarray, ys: np.ndarray) -> np.ndarray:
    """The χ² that two basis vectors c and s take out of y, from their inner products."""
    determinant = cc * ss - cs**2
    return (ss * yc**2 - 2 * cs * yc * ys + cc * ys**2) / np.maximum(determinant, DEGENERATE * (cc + ss) ** 2 + 1e-30)


def power_blocks(
    time: np.ndarray, value: np.ndarray, weight: np.ndarray, group: np.ndarray, frequency: np.ndarray
) -> Iterator[np.ndarray]:
    """(series, frequency) for successive stretches of frequency: the share of χ² that a sinusoid removes.

    `value` and `weight` are (series, time). Each group's zero point is fitted again at every frequency.
    """
    weight = weight / weight.sum(axis=1, keepdims=True)
    members = [np.flatnonzero(group == each) for each in np.unique(group)]
    residual, shares = value.copy(), []
    for rows in members:
        total = weight[:, rows].sum(axis=1, keepdims=True)
        residual[:, rows] -= (weight * value)[:, rows].sum(axis=1, keepdims=True) / total
        shares.append(weight[:, rows] / np.sqrt(total))
    scatter = np.sqrt((weight * residual**2).sum(axis=1, keepdims=True))
    weighted = weight * residual / np.where(scatter > 0, scatter, 1)
    step = int(np.clip(BLOCK // len(value), 32, 1024))
    for start in range(0, len(frequency), step):
        angle = 2 * np.pi * np.outer(time - time.mean(), frequency[start : start + step])
        cos, sin = np.cos(angle), np.sin(angle)
        cc, cs = weight @ cos**2, weight @ (cos * sin)
        ss = 1 - cc
        for rows, share in zip(members, shares, strict=True):
            c, s = share @ cos[rows], share @ sin[rows]
            cc, ss, cs = cc - c**2, ss - s**2, cs - c * s
        power = explained(cc, ss, cs, weighted @ cos, weighted @ sin)
        yield np.where(cc + ss > DEGENERATE, np.clip(power, 0, 1), 0)
