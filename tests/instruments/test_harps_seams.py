import numpy as np
import pytest

from ssof_instruments._shared.harps_seams import mend_seams


def test_each_block_of_orders_gets_its_own_steps_and_no_shift_on_average():
    wavelength = np.tile(5000 + 0.01 * np.arange(4096), (4, 1))
    change = (mend_seams(wavelength, np.array([116, 114, 100, 99])) - wavelength) / 0.01
    assert np.diff(change)[:, 1023] == pytest.approx([-0.008, 0.021, 0.021, -0.013], abs=1e-3)
    assert np.abs(np.diff(change)[:, 600:1000]).max() < 1e-3
    assert change.mean(axis=1) == pytest.approx(0, abs=1e-6)
