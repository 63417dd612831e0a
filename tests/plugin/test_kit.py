import subprocess
import sys
from typing import ClassVar

import numpy as np
import pytest
from astropy.io import fits

from ssof_core import Exposure, ExposureInfo, Gaussian, Instrument, check_instrument
from ssof_core.plugin.registry import registry


class Sound(Instrument):
    name: ClassVar[str] = "sound"

    def recognises(self, source):
        return source.text("INSTRUME") == "SOUND"

    def read(self, source):
        flux, orders = source.array(0), np.array([101, 100, 99])
        return Exposure(
            info=ExposureInfo(file=source.name, instrument="sound", target="", bjd=2_460_000.0),
            orders=orders,
            wavelength=6e5 / orders[:, None] * (1 + 3e-6 * np.arange(500)),
            flux=flux,
            variance=flux,
            z_bary=np.full(3, 5e-5),
        )

    def lsf(self, info):
        return Gaussian(resolving_power=1e5)


@pytest.fixture
def sample(tmp_path):
    flux = np.random.default_rng(0).poisson(10_000, (3, 500)).astype(float)
    fits.PrimaryHDU(flux, fits.Header({"INSTRUME": "SOUND"})).writeto(tmp_path / "sample.fits")
    return tmp_path / "sample.fits"


def changed(field, change):
    def read(self, source):
        exposure = Sound.read(self, source)
        return exposure.replace(**{field: change(getattr(exposure, field))})

    return {"read": read}


def careless(self, source):
    np.frombuffer(source.content, ">f8", 1500, 2880)
    return Sound.read(self, source)


@pytest.mark.parametrize(
    ("methods", "fault"),
    [
        ({"recognises": lambda self, source: source.name == "sample.fits"}, "not recognise the file under another"),
        ({"recognises": lambda self, source: source.is_fits}, "recognises another instrument's"),
        ({"recognises": lambda self, source: source.header["INSTRUME"] == "SOUND"}, "fails on a text file"),
        ({"recognises": lambda self, source: b"'SOUND   '" in source.path.read_bytes()}, "not recognise the gzipped"),
        ({"read": careless}, "truncated file raises ValueError"),
        ({"read": lambda self, source: None}, "returned NoneType from read"),
        (changed("orders", lambda orders: np.arange(3)), "physical echelle orders"),
        (changed("orders", lambda orders: orders - 60), r"differ by \+60"),
        (changed("variance", np.sqrt), "scatters .* times"),
        (changed("variance", np.square), "scatters .* times"),
        (changed("variance", np.zeros_like), "hardly any pixel"),
        (changed("wavelength", np.float32), "single precision"),
        (changed("z_bary", lambda z: z / 1e9), "z_bary is only"),
        (changed("z_bary", lambda z: 3 * z), "faster than the Earth"),
        ({"lsf": lambda self, info: Gaussian(resolving_power=1e8)}, "pixels wide"),
        ({"defaults": {"modle": {}}}, "modle: unknown key"),
    ],
)
def test_each_mistake_is_found(sample, methods, fault):
    with pytest.raises(AssertionError, match=fault):
        check_instrument(type("Faulty", (Sound,), {"__module__": __name__, **methods})(), [sample])


def test_a_sound_reader_passes_unless_it_claims_a_foreign_file(sample):
    check_instrument(Sound(), [sample])
    with pytest.raises(AssertionError, match="recognises the foreign file"):
        check_instrument(Sound(), [sample], foreign=[sample])


@pytest.mark.parametrize(("name", "folder"), [("hpf", "hpf_lhs3154"), ("harps", "harps_barnard")])
def test_real_spectra_pass(real_data, name, folder):
    check_instrument(registry().create("instruments", name, {}), [min((real_data / folder / "spectra").iterdir())])


def test_the_kit_does_not_import_pytest():
    script = "import sys; from ssof_core import check_instrument; sys.exit('pytest' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
