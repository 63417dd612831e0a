"""The prior of a pooled amount, such as moonlight, which is never negative and often none.

An exposure in which the Sun's lines coincide with the star's can hardly measure the moonlight's velocity. The others
tell it how fast the Moon moves at its time of the month.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from ssof_core.data.evidence import likeliest_width, posterior, widened
from ssof_core.data.unknowns import Unknowns

ROOTS = np.linspace(0, 6, 1200)[:, None]  # an amount is taken for the square of a normal variable
AT_ONCE = 32  # exposures, to bound the memory
ROUNDS = 8
LEAST_BESIDE_CYCLE = 0.3  # of a ratio's declared size; the month is never all, since the Earth turns too

Cycles = dict[int, np.ndarray]
"""By column, as in `TermColumn.cycle`."""


@dataclass(frozen=True)
class Amount:
    """The pooled likelihood of all columns, one of which is `positive`."""

    index: int
    """That column."""
    blocks: Mapping[int, Unknowns]
    """The columns of its term."""
    bjd: np.ndarray
    information: np.ndarray
    """(exposure, column, column)."""
    projection: np.ndarray
    """(exposure, column)."""

    def posterior(self, spread: np.ndarray, cycles: Cycles) -> tuple[np.ndarray, np.ndarray]:
        """The values and their covariance, summed over the amount, given each column's rms `spread`."""
        unit = np.eye(len(spread))[self.index]
        follows = [k in self.blocks and self.blocks[k].proportional for k in range(len(spread))]
        ratios = np.tile(unit, (len(self.bjd), 1))
        for k, cycle in cycles.items():
            ratios[:, k] = self._waves(k) @ cycle
        share = ROOTS[..., None] ** 2 / np.sqrt(3)
        widths = np.where(follows, share, 1 - unit) * spread
        means, covariances = np.zeros_like(self.projection), np.zeros_like(self.information)
        for part in (slice(start, start + AT_ONCE) for start in range(0, len(self.bjd), AT_ONCE)):
            information, projection = self.information[part], self.projection[part]
            fixed = share * spread[self.index] * ratios[part]
            left = projection - np.einsum("nij,gnj->gni", information, fixed)
            values, covariance = posterior(information, left, widths)
            volume = np.linalg.slogdet(information * widths[..., None] * widths[..., None, :] + np.eye(len(unit)))[1]
            gain = np.sum((projection + left) * fixed + left * values, axis=-1)
            weight, values = softmax((gain - volume - ROOTS**2) / 2, axis=0), values + fixed
            means[part] = np.einsum("gn,gni->ni", weight, values)
            apart = values - means[part]
            covariances[part] = np.einsum("gn,gnij->nij", weight, covariance + apart[..., None] * apart[..., None, :])
        return means, covariances

    def fit_cycles(self, spread: np.ndarray) -> tuple[np.ndarray, Cycles]:
        """The cycles of the blocks that have a `period`, and `spread` with what they leave."""
        left, cycles = spread.copy(), {}
        for k in (k for k, each in self.blocks.items() if each.proportional and each.period):
            cycles[k], scatter = self._ratio(k, self.posterior(spread, {})[0][:, self.index], spread)
            left[k] = scatter * spread[self.index]
        return left, cycles

    def _waves(self, column: int) -> np.ndarray:
        phase = 2 * np.pi * self.bjd / self.blocks[column].period
        return np.column_stack([np.ones(len(phase)), np.sin(phase), np.cos(phase)])

    def _ratio(self, column: int, amounts: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, float]:
        """The cycle of a column's ratio to the amounts, and the ratio's rms about it, with the cycle's own error."""
        others = np.diag(spread**2 * (np.arange(len(spread)) != column))
        matrix, vector = widened(self.information, self.projection, others)
        known, found = matrix[:, column, column] * amounts**2, vector[:, column] * amounts
        scatter = typical = self.blocks[column].prior / self.blocks[self.index].prior
        waves = self._waves(column)
        for _ in range(ROUNDS):
            loss = 1 / (1 + known * scatter**2)
            covariance = np.linalg.inv(waves.T * (loss * known) @ waves + np.eye(3) / typical**2)
            cycle = covariance @ waves.T @ (loss * found)
            left = likeliest_width(known, found - known * (waves @ cycle), typical)[0]
            scatter = max(left, LEAST_BESIDE_CYCLE * typical)
        return cycle, np.sqrt(scatter**2 + np.mean(np.sum(waves @ covariance * waves, axis=1)))
