import numpy as np

from ssof_core import ExposureInfo
from ssof_core.prepare.screens import LowSnr, PipelineVerdict, WavelengthSolution

INFO = ExposureInfo(file="a", instrument="one", target="star", bjd=2459000.0)


def test_faults_become_reasons():
    exposures = [INFO, INFO.replace(pipeline_fault="wrong star"), INFO.replace(wavelength_fault="no comb")]
    snr = np.full(3, 100.0)
    assert PipelineVerdict().reject(exposures, snr) == {1: "rejected by the instrument's pipeline: wrong star"}
    assert WavelengthSolution().reject(exposures, snr) == {2: "bad wavelength solution: no comb"}


def test_low_snr_keeps_clouded_exposures_even_if_read_noise_rules():
    snr = np.array([300, 300, 300, 300, 300, 0.05 * 300, 5, 0, np.nan])
    assert set(LowSnr().reject([INFO] * len(snr), snr)) == {6, 7, 8}
