"""Tests that reject whole exposures."""

from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, FiniteFloat

from ssof_core.data.exposure import ExposureInfo
from ssof_core.plugin.parts import Screen


class PipelineVerdict(Screen):
    """Reject what the instrument's pipeline rejects."""

    name: ClassVar[str] = "pipeline-verdict"

    def reject(self, exposures: Sequence[ExposureInfo], snr: np.ndarray) -> Mapping[int, str]:
        faults = (info.pipeline_fault for info in exposures)
        return {index: f"rejected by the instrument's pipeline: {fault}" for index, fault in enumerate(faults) if fault}


class WavelengthSolution(Screen):
    """Reject exposures whose wavelength solution cannot be trusted."""

    name: ClassVar[str] = "wavelength-solution"

    def reject(self, exposures: Sequence[ExposureInfo], snr: np.ndarray) -> Mapping[int, str]:
        faults = (info.wavelength_fault for info in exposures)
        return {index: f"bad wavelength solution: {fault}" for index, fault in enumerate(faults) if fault}


class LowSnr(Screen):
    """Reject exposures that hold next to no starlight. A merely clouded one is kept, with its larger error."""

    name: ClassVar[str] = "low-snr"
    min_snr: Annotated[FiniteFloat, Field(ge=0)] = 2.0
    """Least S/N per pixel."""
    min_fraction: Annotated[float, Field(ge=0, le=1)] = 0.04
    """Least S/N, as a fraction of the median for the same instrument."""

    def reject(self, exposures: Sequence[ExposureInfo], snr: np.ndarray) -> Mapping[int, str]:
        snr = np.where(np.isfinite(snr), snr, 0.0)
        instruments = np.array([info.instrument for info in exposures])
        medians = {name: np.median(snr[instruments == name]) for name in set(instruments)}
        reasons = {}
        for index, (value, name) in enumerate(zip(snr, instruments, strict=True)):
            least = max(self.min_snr, self.min_fraction * medians[name])
            if value < least:
                reasons[index] = (
                    f"low S/N: {value:.1f} per pixel, under {least:.1f} (the median is {medians[name]:.1f})"
                )
        return reasons
