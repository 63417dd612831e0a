import numpy as np
import pytest

from ssof_core import Astrometry, Column, Config, ExposureInfo, OrderResult, Run
from ssof_core.results.record import Rejection
from tests.toy import order_fit

ZERO_POINTS = [("a_b", "pre"), ("a_b", "pre"), ("a_b", "post fibre"), ("2", "only"), ("2", "only")]


@pytest.fixture
def result():
    """Three zero points, a last exposure with no velocity, and text that formats could take for something else."""
    target = "τ Cet's <b>\n" + "'&" * 50
    files = ["α.fits", "../β.fits", '# "x" =1.fits.gz', "d.fits", "e.fits"]
    star = Astrometry(ra=26.0, dec=-15.5)
    rv = np.array([1.5, -2.5, 4.0, 0.25, np.nan])
    fit = order_fit(rv[:3] + 10).replace(z_bary=[1e-5, 2e-5, -3e-5])
    return Run(
        exposures=[
            ExposureInfo(file=file, instrument=name, era=era, target=target, bjd=2460000.12345678 + n, astrometry=star)
            for n, (file, (name, era)) in enumerate(zip(files, ZERO_POINTS, strict=True))
        ],
        rv=rv,
        rv_err=0 * rv + 0.5,
        rv_clean=rv / 2,
        rv_clean_err=0 * rv + 0.75,
        indicators={name: Column(value=[1, np.nan, 3, 4, 5], error=np.ones(5)) for name in ("crx", "dlw", "mine")},
        orders=[
            OrderResult(instrument="a_b", order=7, exposures=[0, 1, 2], fit=fit, used=True, zero_point=10),
            OrderResult(instrument="a_b", order=8, exposures=[], fit=None, reason="two\nlines"),
        ],
        rejected=[Rejection(file="#e.fits", reason='<script>"cloud"')],
        warnings=["<img src=x>"],
        config=Config(target=target),
        checksums={},
        versions={},
    )
