"""Moonlight whose likelihood is written down. Every tenth exposure can measure its amount but not its velocity."""

import numpy as np
import pytest

from ssof_core import Term
from ssof_core.analysis.combine.amounts import Amount

BLOCKS = {
    0: Term.Unknowns(per="exposure", prior=0.01, positive=True),
    1: Term.Unknowns(per="exposure", prior=7.0, proportional=True, period=29.53),
}
BJD, SPREAD = 2_460_000 + 3.1 * np.arange(200), np.array([0.003, 2.1])
BLIND = np.arange(200) % 10 == 0


@pytest.mark.parametrize(("monthly", "random", "most"), [(1000, 0, 0.3), (0, 700, 1.1)])
def test_the_month_tells_the_velocity_only_as_far_as_it_repeats(monthly, random, most):
    rng = np.random.default_rng(0)
    amount = rng.uniform(0.001, 0.005, 200)
    moment = amount * (monthly * np.sin(2 * np.pi * BJD / 29.53 + 1) + random * rng.normal(size=200))
    errors = np.column_stack([np.full(200, 1e-4), np.where(BLIND, 1e3, 0.4)])
    measured = rng.normal(np.column_stack([amount, moment]), errors)
    found = Amount(0, BLOCKS, BJD, np.eye(2) / errors[:, None] ** 2, measured / errors**2)

    spread, cycles = found.fit_cycles(SPREAD)
    values, covariance = found.posterior(spread, cycles)
    assert np.hypot(*cycles[1][1:]) == pytest.approx(monthly, abs=150)
    assert np.std(values[:, 0] - amount) == pytest.approx(1e-4, rel=0.2)
    miss = (values[:, 1] - moment)[BLIND]
    assert np.std(miss) < most * np.std(moment[BLIND])
    assert np.std(miss / np.sqrt(covariance[BLIND, 1, 1])) < 1.3
