"""The Habitable-zone Planet Finder: the observatory's Goldilocks pipeline."""

from typing import ClassVar

import numpy as np

from ssof_core import CombFrame, Exposure, Source
from ssof_instruments._shared.drift import LARGEST_DRIFT, Drift, unmeasured_drift
from ssof_instruments._shared.eras import SECONDS_PER_DAY, date_in
from ssof_instruments.hpf import Hpf

NO_DRIFT = unmeasured_drift("Goldilocks", 30.0)


class HpfGoldilocks(Hpf):
    """HPF spectra from the Goldilocks pipeline."""

    name: ClassVar[str] = "hpf-goldilocks"

    def recognises(self, source: Source) -> bool:
        return source.text("INSTRUME") == "HPF" and source.has("Sci Error")

    def read(self, source: Source) -> Exposure:
        exposure, drift = super().read(source), source.number("LRVCORR")
        if drift and abs(drift) < LARGEST_DRIFT:  # exactly 0 marks a failed measurement
            return exposure.replace(wavelength=exposure.wavelength / Drift(drift).factor)
        return exposure.replace(info=exposure.info.replace(**NO_DRIFT.facts))

    def read_comb(self, source: Source) -> CombFrame:
        raise source.error("comb frames are read only from the HPF team's pipeline, not from Goldilocks")

    def _variance(self, source: Source, fibre: str, shape: tuple[int, ...]) -> np.ndarray:
        sigma = source.array(f"{fibre} Error", shape).astype(float)
        return np.where((sigma > 0) & (source.array(f"{fibre} Flux", shape) != 0), sigma**2, np.nan)  # 0 is bad

    def _times(self, source: Source, rows: np.ndarray) -> np.ndarray:
        """Take the middle of the exposure, since these files hold no flux-weighted time."""
        if (start := date_in(source.text("DATE-OBS"))) is None:
            raise source.error(f"DATE-OBS is {source.text('DATE-OBS')!r}, not a date and time")
        return np.full(len(rows), start + source.required_number("ITIME") / 2 / SECONDS_PER_DAY)
