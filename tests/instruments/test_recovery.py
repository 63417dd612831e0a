"""An injected signal, from files in each format that no real file was at hand for, through a whole run."""

import numpy as np
import pytest

import ssof_core
from tests.instruments import formats

CONFIG = ssof_core.Config(workers=1, fit={"features": (0, 0), "tuning": "none"}, model={"continuum_degree": 5})


@pytest.mark.parametrize(
    ("write", "instrument", "count", "power"),
    [
        (formats.expres, "expres", 1, 137_000),
        (formats.translated_expres, "expres", 1, 137_000),
        (formats.s2d, "espresso-hr21", 2, 140_000),
        (formats.kpf, "kpf", 3, 100_000),
        (formats.maroonx, "maroonx-blue", 3, 85_000),
    ],
)
def test_an_injected_signal_is_recovered_from_every_slice(tmp_path, write, instrument, count, power):
    for n in range(len(formats.VELOCITY)):
        write(tmp_path / f"{n}.{'hdf' if write is formats.maroonx else 'fits'}", formats.slices(n, count, power))
    run = ssof_core.run(tmp_path, CONFIG)
    assert [(o.instrument, o.order, o.slice, o.used) for o in run.orders] == [
        (instrument, formats.ORDER, index, True) for index in range(count)
    ]
    limit = formats.simulation(power).truth.photon_limit / np.sqrt(count)
    miss = run.rv - formats.VELOCITY
    assert np.sqrt(np.mean(((miss - np.average(miss, weights=limit**-2)) / limit) ** 2)) < 2
    assert limit.max() < np.std(formats.VELOCITY) / 5
    assert 0.8 < np.median(run.rv_err / limit) < 1.8
    for order in run.orders:  # a wrong variance, or tellurics that do not stand still, would show here
        assert 0.6 < order.model.reduced_chi2 < 1.3
        assert order.model.telluric.template.min() < 0.9
