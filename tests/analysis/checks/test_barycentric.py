import re

import numpy as np
import pytest

from ssof_core import SPEED_OF_LIGHT, Astrometry, ExposureInfo, barycentric_correction
from ssof_core.analysis.checks.audit import audit
from tests.analysis.checks.runs import faults

STAR = Astrometry(ra=241.6, dec=40.9, pm_ra=-180, pm_dec=730, parallax=63)
SITE = (30.68, -104.01, 2026.0)
EPOCH = np.arange(15)
JD = 2_459_000.75 + 23 * EPOCH + 0.1 * np.sin(EPOCH)


def terms(star=STAR, jd=JD, longitude=SITE[1]):
    z_bary, bjd = barycentric_correction(jd, star, latitude=SITE[0], longitude=longitude, height=SITE[2])
    return SPEED_OF_LIGHT * z_bary, bjd


BERV, BJD = terms()


def said(berv=BERV, stars=(STAR,) * 15, site=SITE, count=15, bjd=BJD):
    exposures = [
        ExposureInfo(
            file=f"{n}.fits", instrument="toy", target="HD 1", bjd=bjd[n], berv=berv[n], astrometry=stars[n], site=site
        )
        for n in range(count)
    ]
    return faults(audit(exposures, {}))


@pytest.mark.parametrize("count", [1, 4, 15])
@pytest.mark.parametrize("known", [{}, {"site": None}, {"stars": [None] * 15}])
def test_right_terms_pass_in_either_convention(known, count):
    assert said(count=count, **known) == said(BERV - 4.65, count=count, **known) == {}


@pytest.mark.parametrize("span", [0.02, 0.3, 5, 60, 3000])
def test_right_terms_pass_over_any_span(span):
    rng = np.random.default_rng(0)
    for ra, dec in zip(rng.uniform(0, 360, 5), rng.uniform(-30, 89, 5), strict=True):
        star = STAR.replace(ra=ra, dec=dec)
        berv, bjd = terms(star, JD[0] + np.sort(rng.uniform(0, span, 15)))
        for stars, site in [([star] * 15, SITE), ([star] * 15, None), ([None] * 15, None)]:
            assert said(berv + rng.normal(0, 0.3, 15), stars, site, bjd=bjd) == {}


@pytest.mark.parametrize("site", [SITE, None])
@pytest.mark.parametrize(
    ("berv", "cause"),
    [
        (-BERV, "fail: .* opposite sign"),
        (np.where(EPOCH == 3, -BERV, BERV), "fail: the barycentric term of 3.fits is .* opposite sign"),
        (BERV / 1000, "fail: "),
        (0 * BERV, "fail: .* is 0"),
        (terms(jd=JD + 0.5)[0], "fail: "),
        (np.where(EPOCH == 5, terms(jd=JD - 0.05)[0], BERV), "[a-z]+: the barycentric term of 5.fits is"),
    ],
)
def test_wrong_terms_are_named(berv, cause, site):
    assert re.match(cause, said(berv, site=site)["barycentric-term"])


def test_a_rounded_speed_of_light_and_a_wrong_site_show_where_the_site_is_known():
    assert re.match("caution: .* 0.9993. times", said(BERV * SPEED_OF_LIGHT / 3e8)["barycentric-term"])
    assert said(terms(longitude=104.01)[0])["barycentric-term"].startswith("fail")


def test_with_no_position_one_wrong_file_still_shows():
    found = said(np.where(EPOCH == 3, -BERV, BERV), stars=[None] * 15)
    assert found["barycentric-term"].startswith("fail: the barycentric term of 3.fits is")


@pytest.mark.parametrize("site", [SITE, None])
def test_a_stale_position_is_named_unless_it_went_into_no_term(site):
    stale, bad = STAR.replace(dec=STAR.dec + 1 / 3), np.isin(EPOCH, (4, 11))
    stars = [stale if each else STAR for each in bad]
    [(check, text)] = said(np.where(bad, terms(stale)[0], BERV), stars, site).items()
    assert check == "astrometry"
    assert text.startswith("fail: the star's position in 4.fits, 11.fits is up to 1200 arcseconds")
    assert said(BERV, stars, site) == {}
