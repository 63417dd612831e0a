"""Tests that reject whole exposures."""

from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, FiniteFloat

from ssof_core.data.exposure import ExposureInfo
from ssof_core.data.noise import NORMAL_MEDIAN
from ssof_core.data.velocities import night_numbers
from ssof_core.plugin.parts import Screen
from ssof_core.prepare.robust import fit_upper_quantile
from ssof_core.prepare.sun import is_sun

FEWEST_IN_A_DAY = 8  # So many exposures fit a day's extinction law and leave a scatter to judge by.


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
    """Reject an exposure below this S/N per pixel."""
    min_fraction: Annotated[float, Field(ge=0, le=1)] = 0.04
    """Reject an exposure below this fraction of the instrument's median S/N."""

    def reject(self, exposures: Sequence[ExposureInfo], snr: np.ndarray) -> Mapping[int, str]:
        snr = np.where(np.isfinite(snr), snr, 0.0)
        least = max(self.min_snr, self.min_fraction * np.median(snr))
        return {
            int(n): f"low S/N: {snr[n]:.1f} per pixel, under {least:.1f} (the median is {np.median(snr):.1f})"
            for n in np.flatnonzero(snr < least)
        }


class Clouds(Screen):
    """Reject solar exposures that are fainter than their day's extinction law allows.

    A cloud that takes 1% of the light from one side of the rotating disc moves the velocity by up to 10 m/s.
    """

    name: ClassVar[str] = "clouds"
    max_loss: Annotated[float, Field(gt=0, le=1)] = 0.03
    """The share of the Sun's light that an exposure may lack, compared with a clear sky."""

    def reject(self, exposures: Sequence[ExposureInfo], snr: np.ndarray) -> Mapping[int, str]:
        solar = np.flatnonzero([is_sun(each.target) and bool(each.airmass and each.snr) for each in exposures])
        if len(solar) < FEWEST_IN_A_DAY:
            return {}
        bjd, airmass, seconds = np.array(
            [(exposures[n].bjd, exposures[n].airmass, exposures[n].exposure_time or 1.0) for n in solar.tolist()]
        ).T
        log_flux, days = np.log(snr[solar] ** 2 / seconds), night_numbers(bjd)
        dimming, scatters = np.zeros(len(solar)), []
        for day in np.flatnonzero(np.bincount(days) >= FEWEST_IN_A_DAY):
            basis, values = np.vander(airmass[days == day], 2), log_flux[days == day]
            dimming[days == day] = residual = basis @ fit_upper_quantile(basis, values) - values
            scatters.append(np.median(np.abs(residual - np.median(residual))) / NORMAL_MEDIAN)
        loss, allowed = -np.expm1(-dimming), max(self.max_loss, 5 * np.quantile(scatters or [0.0], 0.25))
        return {
            int(solar[n]): f"clouds: the Sun is {loss[n]:.0%} fainter than that day's clear sky gives"
            for n in np.flatnonzero(loss > allowed)
        }
