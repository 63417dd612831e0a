"""An LSF with a small symmetric correction, which is linear in its coefficients."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import SkipValidation

from ssof_core.model.blocks import projection
from ssof_core.model.problem import Problem
from ssof_core.plugin.parts import LineSpread

TERMS = 3
SPACING_IN_WIDTHS = 1 / 3


class CorrectedLsf(LineSpread):
    """The profile plus multiples of its second difference, that times position, and its fourth difference."""

    name: ClassVar[str] = "corrected"
    base: SkipValidation[LineSpread]  # a plugin's LSF comes wrapped in its guard
    spacing: float
    coefficients: tuple[float, ...]

    def profile(self, offset: np.ndarray, order: int, position: np.ndarray, bjd: float) -> np.ndarray:
        copies = np.array([self.base.profile(offset + n * self.spacing, order, position, bjd) for n in range(-2, 3)])
        second, fourth = (np.tensordot(taps, copies, 1) for taps in ([0, 1, -2, 1, 0], [1, -4, 6, -4, 1]))
        width, tilt, wings = self.coefficients
        return copies[2] + (width + tilt * position[:, None]) * second + wings * fourth

    @property
    def varies_with_time(self) -> bool:
        return self.base.varies_with_time


def with_lsf_corrections(problem: Problem, coefficients: np.ndarray) -> Problem:
    """The same data on the same grids, each data set's LSF corrected by its row of `coefficients`."""
    blocks = []
    for dataset, row in zip(problem.datasets, coefficients, strict=True):
        member = dataset.member
        spacing = SPACING_IN_WIDTHS * member.pixel_profiles.width
        corrected = replace(member, lsf=CorrectedLsf(base=member.lsf, spacing=spacing, coefficients=tuple(row)))
        grid = problem.spaces[dataset.telluric].grid
        blocks += [
            replace(block, projection=projection(corrected, grid, block.epochs - dataset.epochs.start))
            for block in problem.blocks
            if block.dataset is dataset
        ]
    return replace(problem, blocks=blocks, lsf_corrections=coefficients)
