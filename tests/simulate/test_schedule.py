import numpy as np

from ssof_core.simulate import plan_campaign

C = 299_792_458.0


def test_a_year_covers_the_earths_orbit_and_revisits_some_nights():
    schedule = plan_campaign(40)
    assert len(schedule.bjd) == 40
    assert np.all(np.diff(schedule.bjd) > 0)
    assert len(np.unique(np.floor(schedule.bjd))) == len(np.unique(schedule.water)) == 30
    assert 48e3 < C * np.ptp(schedule.z_bary) < 51e3
    assert np.all((schedule.airmass > 1) & (schedule.airmass < 2))


def test_one_night_has_only_the_earths_spin():
    schedule = plan_campaign(20, span=0)
    assert np.ptp(schedule.bjd) < 0.3
    assert 300 < C * np.ptp(schedule.z_bary) < 800
    assert np.ptp(schedule.water) == 0
