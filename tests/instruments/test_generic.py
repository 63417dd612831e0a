import pickle

import h5py
import numpy as np
import pytest

from ssof_core import Astrometry, ErfTopHat, Gaussian, InputError, Source, air_to_vacuum, barycentric_correction
from ssof_instruments.generic import Generic

WAVELENGTH = np.array([[6000.0], [6060.0]]) + 0.01 * np.arange(50)
FLUX = 100.0 + np.arange(100).reshape(2, 50)
MINIMAL = {
    "ssof_format": 1,
    "instrument": "Mine",
    "bjd": 2460123.81234,
    "z_bary": -4e-5,
    "orders": [101, 100],
    "wavelength": WAVELENGTH,
    "flux": FLUX,
    "variance": 2 * FLUX,
    "resolving_power": 80_000,
}
OFFSET = 250.0 * np.arange(-24, 25)
PROFILE = np.exp(-0.5 * (OFFSET / 1000) ** 2)
TABLE = {"without": ["resolving_power"], "lsf_offset": OFFSET, "lsf_profile": PROFILE}


def write(folder, without=(), **changes):
    np.savez(folder / "one.npz", **{key: value for key, value in (MINIMAL | changes).items() if key not in without})
    return Source(folder / "one.npz")


def test_the_required_keys_are_enough(tmp_path):
    source = write(tmp_path)
    exposure = Generic().read(source)
    assert Generic().recognises(source)
    assert (exposure.info.instrument, exposure.info.bjd) == ("mine", 2460123.81234)
    assert (exposure.orders.tolist(), exposure.z_bary.tolist()) == ([101, 100], [-4e-5] * 2)
    np.testing.assert_array_equal([exposure.wavelength, exposure.flux, exposure.variance], [WAVELENGTH, FLUX, 2 * FLUX])
    assert Generic().lsf(exposure.info) == Gaussian(resolving_power=80_000)


def test_optional_keys_and_the_lsf_reach_another_process(tmp_path):
    extras = {"blaze": FLUX / 3, "flagged": FLUX > 190, "target": b"HD 1", "airmass": 1.3, "ra": 10, "dec": -5.0}
    exposure = Generic().read(write(tmp_path, ["resolving_power"], lsf_sigma=[500, 20], lsf_half_width=1200, **extras))
    info = pickle.loads(pickle.dumps(exposure.info.replace(file="renamed")))
    assert (info.target, info.airmass, info.astrometry.dec, exposure.flagged.sum()) == ("HD 1", 1.3, -5, 9)
    np.testing.assert_array_equal(exposure.blaze, FLUX / 3)
    assert Generic().lsf(info) == ErfTopHat(sigma=(500, 20), half_width=(1200,))


def test_a_file_may_declare_nanometres_air_and_the_barycentric_frame(tmp_path):
    source = write(tmp_path, wavelength=WAVELENGTH / 10, wavelength_unit="nm", medium="air", frame="barycentric")
    np.testing.assert_allclose(Generic().read(source).wavelength, air_to_vacuum(WAVELENGTH / (1 - 4e-5)), rtol=1e-14)


def test_z_bary_follows_from_the_time_the_position_and_the_site(tmp_path):
    site = {"latitude": -24.6, "longitude": -70.4, "height": 2600}
    z_bary, bjd = barycentric_correction(2_458_000.6, Astrometry(ra=22.5, dec=-20.25), **site)
    exposure = Generic().read(write(tmp_path, ["z_bary"], bjd=bjd, ra=22.5, dec=-20.25, **site))
    np.testing.assert_allclose(exposure.z_bary, z_bary, rtol=0, atol=1e-13)


def test_a_single_order_may_be_flat_and_an_empty_one_is_skipped(tmp_path):
    flat = write(tmp_path, orders=101, wavelength=WAVELENGTH[0], flux=FLUX[0], variance=FLUX[0])
    assert Generic().read(flat).flux.shape == (1, 50)
    exposure = Generic().read(write(tmp_path, flux=FLUX * [[np.nan], [1]], z_bary=[1e-5, 2e-5]))
    assert (exposure.orders.tolist(), exposure.z_bary.tolist()) == ([100], [2e-5])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"without": ["flux", "bjd"]}, "lacks bjd, flux"),
        ({"without": ["z_bary"], "ra": 1, "dec": 2}, "lacks z_bary, or else latitude, longitude, height"),
        ({"without": ["orders"]}, "give orders"),
        ({"frame": "heliocentric"}, "must be observer or barycentric"),
        ({"without": ["resolving_power"]}, "give the LSF"),
        ({"lsf_sigma": 500}, "give the LSF"),
        ({"resolving_power": -1}, "resolving_power"),
        (TABLE | {"lsf_offset": OFFSET / 1000}, "in m/s"),
        (TABLE | {"lsf_offset": OFFSET[::-1]}, "rising"),
        (TABLE | {"lsf_profile": PROFILE[1:]}, "table has shape"),
        (TABLE | {"lsf_profile": [PROFILE] * 3}, "lsf_profile has shape"),
        (TABLE | {"lsf_profile": [PROFILE, np.nan * PROFILE]}, "must be finite"),
        (TABLE | {"lsf_profile": 1 - PROFILE}, "at both ends"),
        ({"ssof_format": 2}, "format version 1"),
        ({"blase": FLUX}, "unknown key blase"),
        ({"variance": FLUX.T}, r"variance has shape \(50, 2\)"),
        ({"orders": [100]}, "orders has shape"),
        ({"orders": [100.5, 101]}, "orders must hold integers"),
        ({"z_bary": [0, 0, 0]}, "z_bary has shape"),
        ({"z_bary": 12.3}, "z_bary must be a finite redshift"),
        ({"bjd": [2460000.0] * 2}, "bjd must be one value"),
        ({"bjd": 60123.3}, "bjd"),
        ({"bjd": np.float32(2460123.8)}, "too coarse"),
        ({"wavelength": WAVELENGTH.astype("f4")}, "too coarse"),
        ({"wavelength": np.roll(WAVELENGTH, 5)}, "rise or fall"),
        ({"flux": 0 * FLUX}, "no order has any flux"),
        ({"airmass": None}, "airmass .* Python objects"),
    ],
)
def test_a_fault_is_named_with_its_file(tmp_path, changes, message):
    with pytest.raises(InputError, match=f"one.npz: .*{message}"):
        Generic().read(write(tmp_path, **changes))


def test_a_tabulated_lsf_follows_the_order_and_the_position(tmp_path):
    def centres(profile, order):
        lsf = Generic().lsf(Generic().read(write(tmp_path, **TABLE | {"lsf_profile": profile})).info)
        offset = 37.0 * np.arange(-300, 301)
        found = lsf.profile(offset, order, np.array([-1, 0.5, 1]), 0)
        return found @ offset / found.sum(axis=1)

    red = 7 * np.roll(PROFILE, 2)
    np.testing.assert_allclose(centres(red, 5), 500, atol=0.01)
    np.testing.assert_allclose(centres([red, PROFILE], 100), 0, atol=0.01)
    np.testing.assert_allclose(centres([[PROFILE, red], [red, red]], 101), [0, 375, 500], atol=0.01)


@pytest.fixture
def hdf5(tmp_path):
    with h5py.File(tmp_path / "one.h5", "w") as file:
        file.update(MINIMAL)
        file.attrs.update(target="α Cen", era="2", pipeline_rv=-22_000.5)
    return tmp_path / "one.h5"


def test_hdf5_holds_the_same_keys_as_datasets_or_attributes(hdf5, read):
    exposure = read(hdf5)
    info = exposure.info
    assert (info.instrument, info.target, info.era, info.pipeline_rv) == ("mine", "α Cen", "2", -22_000.5)
    np.testing.assert_array_equal([exposure.wavelength, exposure.flux], [WAVELENGTH, FLUX])
    hdf5.write_bytes(hdf5.read_bytes()[:-100])
    assert Generic().recognises(Source(hdf5))
    with pytest.raises(InputError, match="truncated"):
        Generic().read(Source(hdf5))


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda file: file.update(blaze=h5py.ExternalLink("other.h5", "flux")), "is a link"),
        (lambda file: file.create_virtual_dataset("blaze", h5py.VirtualLayout((2, 50), "f8")), "is virtual"),
        (lambda file: file.create_dataset("blaze", (2, 50), "f8", external=[("other.bin", 0, 800)]), "another file"),
        (lambda file: file.create_dataset("blaze", (10**6, 10**6), "f8", chunks=True), "over the limit"),
        (lambda file: file.create_group("blaze"), "not a dataset"),
        (lambda file: file.attrs.create("bjd", 2460000.0), "both"),
    ],
)
def test_hdf5_is_read_only_from_the_file_itself(hdf5, add, message):
    with h5py.File(hdf5, "a") as file:
        add(file)
    with pytest.raises(InputError, match=message):
        Generic().read(Source(hdf5))


def test_a_compressed_archive_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    np.savez_compressed(tmp_path / "one.npz", **MINIMAL, blaze=np.zeros(2**18))
    monkeypatch.setattr("ssof_core.read.limits.MOST_VALUES", 2**17)
    with pytest.raises(InputError, match="over the limit"):
        Generic().read(Source(tmp_path / "one.npz"))


def test_a_truncated_file_is_recognised_and_refused_and_other_archives_are_left_alone(tmp_path):
    path = write(tmp_path).path
    path.write_bytes(path.read_bytes()[:1500])
    assert Generic().recognises(Source(path))
    with pytest.raises(InputError, match="truncated"):
        Generic().read(Source(path))
    assert not Generic().recognises(write(tmp_path, ["ssof_format"]))
