import pytest
from astropy.io import fits

from ssof_core import export_run


def test_level_4_has_the_standard_s_layout_and_says_that_velocities_are_relative(result, tmp_path):
    export_run(result, "eprv-l4", tmp_path)
    assert len(list(tmp_path.iterdir())) == 4
    with fits.open(tmp_path / "a_b_SL4_20230225T145746.fits") as hdus:
        hdus.verify("exception")
        names = ["PRIMARY", "INSTRUMENT_HEADER", "RECEIPT", "DRP_CONFIG", "EXT_DESCRIPT", "RV1"]
        assert [hdu.name for hdu in hdus] == list(hdus["EXT_DESCRIPT"].data["Name"]) == names
        header, [row] = hdus[0].header, hdus["RV1"].data
        assert (header["DATALVL"], header["SYSVEL"], header["RVZERO"]) == ("L4", None, "a-b-pre")
        assert "RELATIVE" in str(header["COMMENT"])
        assert header["BJDTDB"] == row["BJD_TDB"] == result.bjd[1]
        assert (header["RV"], header["RVERR"]) == (row["RV"], row["RV_ERR"]) == (-0.0025, 0.0005)
        assert header["BERV"] == pytest.approx(5.99584916) == row["BERV"]
        assert (header["CRA1"], header["CDEC1"], row["ECHELLE_ORDER"]) == ("01:44:00.0000", "-15:30:00.000", 7)
        assert header["OBJECT"].encode().decode("unicode_escape") == result.exposures[1].target


def test_exposures_in_the_same_second_get_a_file_each(result, tmp_path):
    export_run(result.replace(exposures=[result.exposures[0]] * 5), "eprv-l4", tmp_path, column="rv_clean")
    assert sorted(fits.getval(path, "RV") for path in tmp_path.iterdir()) == [-0.00125, 0.000125, 0.00075, 0.002]


def test_strict_files_have_only_columns_that_the_standard_s_check_allows(result, tmp_path):
    sliced = result.replace(orders=[result.orders[0].replace(slice=1)])
    standard = ["BJD_TDB", "WAVE_START", "WAVE_END", "RV", "RV_ERR", "BERV", "ECHELLE_ORDER"]
    for strict, name in [(False, "SLICE"), (True, "RV_TRACE_SLICE")]:
        export_run(sliced, "eprv-l4", tmp_path / name, strict=strict)
        table = fits.getdata(tmp_path / name / "a_b_SL4_20230225T145746.fits", "RV1")
        assert (table.names, table[name].tolist()) == ([*standard, name], [1])
