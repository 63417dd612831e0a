"""Seeded random streams, the line lists drawn from them, and their profiles on a grid.

Lines are drawn in fixed tiles of wavelength, each from its own stream, so overlapping ranges hold the same lines.
"""

from collections.abc import Callable
from zlib import crc32

import numpy as np

from ssof_core.data.base import SPEED_OF_LIGHT

TILE = 250_000.0  # This is the width of a tile, in m/s.
REACH = 15.0  # A line's wings end this many widths from its centre.


def draw_lines(grid: np.ndarray, draw: Callable[[np.random.Generator], np.ndarray], kind: str, seed: int) -> np.ndarray:
    """Draw the lines in and around the grid, shaped (property, line), with their centres in ln(Ångström) first.

    `draw` gives one tile's lines in that shape, with their centres as fractions of the tile.
    """
    size = TILE / SPEED_OF_LIGHT
    tiles = []
    for tile in range(int(grid[0] / size) - 1, int(grid[-1] / size) + 2):
        lines = draw(stream(kind, seed, tile))
        lines[0] = (tile + lines[0]) * size
        tiles.append(lines)
    return np.hstack(tiles)


def add_lines(
    grid: np.ndarray,
    centre: np.ndarray,
    width: np.ndarray,
    strength: np.ndarray,
    shape: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Compute the sum over lines of `strength` × `shape`(distance from the centre in widths). Widths are in m/s."""
    step = (grid[-1] - grid[0]) / (len(grid) - 1)
    half = int(REACH * width.max(initial=0) / SPEED_OF_LIGHT / step) + 2
    nodes = np.rint((centre - grid[0]) / step).astype(int)[:, None] + np.arange(-half, half + 1)
    line, column = np.nonzero((nodes >= 0) & (nodes < len(grid)))
    node = nodes[line, column]
    distance = (grid[node] - centre[line]) * SPEED_OF_LIGHT / width[line]
    return np.bincount(node, strength[line] * shape(distance), len(grid)).astype(float)


def gaussian(distance: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * distance**2)


def winged(distance: np.ndarray) -> np.ndarray:
    """Compute a pseudo-Voigt profile of unit height, whose wings fade smoothly to nothing at `REACH`."""
    fade = np.clip(1 - (distance / REACH) ** 2, 0, None) ** 3
    return (0.8 * gaussian(distance) + 0.2 / (1 + 0.5 * distance**2)) * fade


def stream(purpose: str, *seeds: int) -> np.random.Generator:
    """Make the random generator for this purpose and these non-negative integers."""
    return np.random.default_rng([crc32(purpose.encode()), *seeds])
