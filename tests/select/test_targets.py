import numpy as np
import pytest

from ssof_core import Config, InputError, inspect, run
from ssof_core.select.targets import star_key
from tests import toy

HERE, THERE = {"ra": 359.999, "dec": 4.7}, {"ra": 20.0, "dec": 4.7}


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        ("Gl699", "GL 699", True), ("Gliese 699", "GJ_699", True), ("HD 010700", "hd-10700", True),
        ("NAME Barnard's Star", "barnards star", True), ("* tau Cet", "Tau_Cet", True), ("Sol", "SUN", True),
        ("GJ 15 A", "GJ 15 B", False), ("GJ 105.1", "GJ 1051", False), ("BD+04 35", "BD-04 35", False),
        ("HD 100", "HD 1", False), ("HD 699", "HIP 699", False),
    ],
)  # fmt: skip
def test_spellings(one, other, same):
    assert (star_key(one) == star_key(other)) == same


def test_target_picks_a_star_and_joins_its_names(tmp_path, fitted):
    toy.campaign(tmp_path, 3, target="Gl699", astrometry=HERE)
    toy.write(tmp_path, 3, target="Barnard", astrometry=HERE | {"ra": 0.001})
    toy.write(tmp_path, 4, target="HD 2", astrometry=THERE)
    toy.write(tmp_path, 5, target="")
    with pytest.raises(InputError, match=r'(?s)3 different.*HD 2: 1 file.*7 arcsec.*"Gl699" --target "Barnard"$'):
        run(tmp_path)
    with pytest.raises(InputError, match=r"(?s)no file is of the target GJ 69;.*Gl699: 3"):
        run(tmp_path, Config(target="GJ 69"))
    assert len(run(tmp_path, Config(target="GJ 699")).rv) == 3
    config = Config(target=["GJ 699", "barnard", "Typo"])
    result, found = run(tmp_path, config), inspect(tmp_path, config)
    np.testing.assert_allclose(result.rv, toy.true_velocity(np.arange(4)), atol=1e-3)
    assert [each.reason for each in result.rejected] == ["it is of another target, HD 2", "it names no target"]
    assert "no file is of the target Typo" in result.warnings
    assert found.rejected == result.rejected
    assert [each.star for each in found.exposures if each.kept] == ["Gl699"] * 4


@pytest.mark.parametrize(
    ("name", "places", "rejected", "warned"),
    [
        ("HD 1", [HERE, HERE, HERE, THERE], ["e03.toy"], False),
        ("HD 1", [HERE, HERE, THERE, THERE], [], True),
        ("HD 1", [THERE, THERE, None, {"ra": 0, "dec": 0}], [], False),
        ("Sun", [HERE, HERE, HERE, THERE], [], False),
    ],
)
def test_one_name_at_two_positions(tmp_path, fitted, name, places, rejected, warned):
    for epoch, place in enumerate(places):
        toy.write(tmp_path, epoch, target=name, astrometry=place)
    found = inspect(tmp_path)
    assert [each.file for each in found.rejected if "19.9 degrees" in each.reason] == rejected
    assert sum(each.kept for each in found.exposures) == 4 - len(rejected)
    assert any("covers two stars" in warning for warning in found.warnings) == warned
