import numpy as np
import pytest

from ssof_core import Config, ExposureInfo, Run
from ssof_core.results.orders import OrderResult
from ssof_core.results.record import Rejection
from tests.toy import order_fit


@pytest.fixture
def result():
    files = ["α.fits", '=HYPERLINK("x"),.fits', "c.fits"]
    fit = order_fit(np.array([np.nan, -2.0]))
    return Run(
        exposures=[
            ExposureInfo(file=file, instrument="toy", target="τ Cet", bjd=2_460_000.12345678 + day)
            for day, file in enumerate(files)
        ],
        rv=[1.5, -1.5, np.nan],
        rv_err=[0.25, 0.5, np.nan],
        orders=[
            OrderResult(instrument="toy", order=7, exposures=[0, 2], fit=fit, used=True, zero_point=1, error_scale=2),
            OrderResult(instrument="toy", order=8, slice=1, exposures=[], fit=None, reason="two\nlines\0"),
        ],
        rejected=[Rejection(file="c.fits", reason="@cloud")],
        warnings=[],
        config=Config(orders=(7, 8), options={"a/b": {"": [1, None, {"x": True}]}}),
        checksums={"night/a.fits": "00", ".": "11"},
        versions={},
    )
