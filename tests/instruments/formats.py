"""Writers of one simulated exposure in each format, following the formats' descriptions and not the readers."""

from functools import cache
from typing import NamedTuple

import h5py
import numpy as np
from astropy import units
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.io import fits
from astropy.time import Time
from astropy.utils import iers

from ssof_core import ErfTopHat
from ssof_core.simulate import Atmosphere, EchelleOrder, Schedule, Star, observe

C = 299_792_458.0
ORDER, PIXELS = 100, 512
SITE = {"OBSLAT": 34.7444, "OBSLON": -111.4222, "OBSALT": 2350.0}
POSITION = ("06:00:00.0", "+20:00:00.0")
MIDDLES = 2_459_480.9 + np.array([0, 25, 50, 80, 105, 130, 160, 185])  # UTC
VELOCITY = np.array([40.0, -35, 10, 55, -60, -15, 25, -20])


class Epoch(NamedTuple):
    wavelength: np.ndarray
    flux: np.ndarray
    variance: np.ndarray
    blaze: np.ndarray
    z: float
    bjd: float
    jd: float


@cache
def schedule():
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        site = EarthLocation.from_geodetic(SITE["OBSLON"], SITE["OBSLAT"], SITE["OBSALT"])
        time, star = Time(MIDDLES, format="jd", location=site), SkyCoord(*POSITION, unit=("hourangle", "deg"))
        z = star.radial_velocity_correction(obstime=time).to_value(units.m / units.s) / C
        bjd = (time.tdb + time.light_travel_time(star)).jd
    return Schedule(bjd=bjd, z_bary=z, airmass=np.linspace(1.1, 1.3, 8), water=np.ones(8), velocity=VELOCITY)


@cache
def simulation(resolving_power=110_000, slice=0):
    order = EchelleOrder(order=ORDER, slice=slice, pixels=PIXELS, snr=500, lsf=ErfTopHat.of_fibre(resolving_power))
    return observe(Star(), Atmosphere(water=0.3), schedule(), order, seed=1)


def slices(n=0, count=1, resolving_power=110_000):
    """Epoch `n` as each slice records it."""
    every = [simulation(resolving_power, index).series for index in range(count)]
    return [
        Epoch(s.wavelength[n], s.flux[n], s.variance[n], s.blaze[n], s.z_bary[n], s.bjd[n], MIDDLES[n]) for s in every
    ]


def frame(rows, filled, dtype=float):
    image = np.full((rows, PIXELS), np.nan, dtype)
    for row, values in filled.items():
        image[row] = values
    return image


def header(cards):
    return fits.Header([(f"HIERARCH {k}" if " " in k else k, v) for k, v in cards.items() if v is not None])


def table(name, columns, cards=None):
    hdu = fits.BinTableHDU(
        np.rec.fromarrays(list(columns.values()), [(k, v.dtype, v.shape[1:]) for k, v in columns.items()])
    )
    hdu.name = name
    hdu.header.update(cards or {})
    return hdu


def save(path, cards, images, *others):
    extensions = [fits.ImageHDU(image, name=name) for name, image in images.items() if image is not None]
    fits.HDUList([fits.PrimaryHDU(header=header(cards)), *extensions, *others]).writeto(path, overwrite=True)
    return path


def chromatic(e):
    """A barycentric term that changes by 2 m/s along the order, and the wavelengths that keep the star in place."""
    z = e.z + np.linspace(-1, 1, PIXELS) / C
    return e.wavelength * (1 + e.z) / (1 + z), z


def expres(path, epochs, cards=(), **changes):
    (e,) = epochs
    observed, z = chromatic(e)
    polynomial = observed * (1 + 30 / C)
    columns = {
        "spectrum": e.flux / e.blaze, "uncertainty": np.sqrt(e.variance) / e.blaze, "blaze": e.blaze,
        "wavelength": polynomial, "bary_wavelength": polynomial * (1 + z),
        "excalibur": observed, "bary_excalibur": observed * (1 + z),
    } | changes  # fmt: skip
    columns = {name: frame(86, {160 - ORDER: values}) for name, values in columns.items() if values is not None}
    if "excalibur" in columns:
        columns["excalibur_mask"] = np.isfinite(columns["excalibur"])
    primary = {"INSTRMNT": "EXPRES", "OBSTYPE": "Science", "OBJECT": "HD 1", "AEXPTIME": "600.0", "AIRMASS": "1.2"}
    extension = {"BARYMJD": str(e.bjd - 2_400_000.5), "CCFFWHM": 7100.0, "S-VALUE": 0.17}
    return save(path, primary | dict(cards), {}, table("optimal", columns, extension))


def espdr_cards(e, instrument="ESPRESSO", mode="SINGLEHR", version="3.3.0"):
    own = {
        "INS MODE": mode, "DET BINX": 2, "DET BINY": 1, "OBS TARG NAME": "HD 1", "QC BJD": e.bjd, "QC SCIRED CHECK": 1,
        "QC BERV": ((1 + e.z) / (1 + 1.55e-8 * (version < "3.2.1")) - 1) * C / 1000,
        "QC CCF RV": -16.5, "QC CCF RV ERROR": 0.0002, "QC CCF FWHM": 7.1, "QC CCF CONTRAST": 55.0,
    }  # fmt: skip
    prefix = "TNG" if instrument == "HARPN" else "ESO"
    cards = {"INSTRUME": instrument, "ESO PRO REC1 PIPE ID": f"espdr/{version}", "TELESCOP": "ESO-VLT-U3"}
    return cards | {f"{prefix} {key}": value for key, value in own.items()} | {"ESO TEL3 AIRM START": 1.2}


def s2d(path, epochs, cards=(), rows=170, first_row=2 * (117 - ORDER) + 90, with_blaze=False, **setup):
    def image(values, dtype="f4"):
        return frame(rows, {first_row + index: values(e) for index, e in enumerate(epochs)}, dtype)

    flat = 1 if with_blaze else epochs[0].blaze
    quality = np.zeros((rows, PIXELS), "u2")
    quality[:, 7] = 16384
    images = {
        "SCIDATA": image(lambda e: e.flux / flat),
        "ERRDATA": image(lambda e: np.sqrt(e.variance) / flat),
        "QUALDATA": quality,
        "WAVEDATA_VAC_BARY": image(lambda e: e.wavelength * (1 + e.z), "f8"),
        "WAVEDATA_AIR_BARY": image(lambda e: e.wavelength * (1 + e.z) / 1.000277, "f8"),
    }
    product = {"ESO PRO CATG": "S2D_BLAZE_A" if with_blaze else "S2D_A"}
    return save(path, espdr_cards(epochs[0], **setup) | product | dict(cards), images)


def kpf(path, epochs, cards=(), velocity=None):
    images = {}
    for number, e in enumerate(epochs, 1):
        for kind, values in {"FLUX": e.flux, "VAR": e.variance, "WAVE": e.wavelength}.items():
            images[f"GREEN_SCI_{kind}{number}"] = frame(35, {})
            images[f"RED_SCI_{kind}{number}"] = frame(32, {102 - ORDER: values[::-1]})
    by_row = np.arange(67) - (35 + 102 - ORDER)
    columns = {"PHOTON_BJD": np.full(67, e.bjd), "BARYVEL": e.z * C + by_row if velocity is None else velocity}
    primary = {"INSTRUME": "KPF", "IMTYPE": "Object", "OBJECT": "HD 1", "ELAPSED": 598.0, "EXPTIME": 600.0}
    return save(path, primary | dict(cards), images, table("BARY_CORR", columns))


def maroonx(path, epochs, with_header=True, order=ORDER):
    with h5py.File(path, "w") as file:
        for fibre, e in enumerate(epochs, 2):
            file[f"wavelength_solution/fiber_{fibre}/{order}"] = e.wavelength / 10
            file[f"optimal_extraction/fiber_{fibre}/{order}"] = e.flux
            file[f"optimal_var/fiber_{fibre}/{order}"] = e.variance
        if with_header:
            cards = {"JD_UTC_FLUXWEIGHTED_FRD": str(e.jd), "BERV_FLUXWEIGHTED_FRD": str(e.z * C)}
            file.create_group("header").attrs.update(cards | {"Instrument_Drift": np.bytes_("-0.4 m/s")})
    return path


def standard(path, epochs, instrument="NEID", first_trace=1, cards=(), native=(), order=ORDER, **changes):
    """A change is an array, or a function of the epoch in the case of a trace's."""
    e, traces = epochs[0], {}
    kinds = {"FLUX": lambda e: e.flux, "VAR": lambda e: e.variance, "WAVE": lambda e: e.wavelength}
    kinds |= {"BLAZE": lambda e: e.blaze} | {name: change for name, change in changes.items() if callable(change)}
    for trace, epoch in [*((n, None) for n in range(1, first_trace)), *enumerate(epochs, first_trace)]:
        traces |= {f"TRACE{trace}_{k}": frame(2, {1: value(epoch)} if epoch else {}) for k, value in kinds.items()}
    images = {"BARYCORR_KMS": np.array([e.z * C / 1000]), "BARYCORR_Z": np.array([e.z]), "BJD_TDB": np.array([e.bjd])}
    primary = SITE | {
        "INSTRUME": instrument, "DATALVL": "L2", "OBSTYPE": "Sci", "OBJECT": "HD 1", "INSTERA": "5.2.0",
        "EXPTIME": 600.0, "JD_UTC": e.jd - 300 / 86_400, "ISSOLAR": False, "SUMMFLAG": "Pass",
        f"TRACE{first_trace}": "HD 1", f"CRA{first_trace}": POSITION[0], f"CDEC{first_trace}": POSITION[1],
    }  # fmt: skip
    return save(
        path,
        primary | dict(cards),
        traces | images | {name: change for name, change in changes.items() if not callable(change)},
        fits.ImageHDU(header=header(dict(native)), name="INSTRUMENT_HEADER"),
        table("ORDER_TABLE", {"echelle_order": np.array([order + 1, order]), "order_index": np.arange(2)}),
    )


def translated_expres(path, epochs, cards=()):
    """With all three faults of the translator."""
    (e,) = epochs
    observed, z = chromatic(e)
    z = frame(2, {1: -z})
    faults = {"BARYCORR_Z": z, "BARYCORR_KMS": z * C / 1000, "BJD_TDB": np.array([e.jd - 2_400_000.5])}
    return standard(
        path, epochs, "EXPRES", 1, cards, VAR=lambda e: e.variance / e.blaze**2, WAVE=lambda e: observed, **faults
    )


def assert_holds(exposure, epochs, order=ORDER, edge=0, deblazed=False):
    """The exposure is these epochs in the observer's frame, to 1 mm/s for the star and 1 m/s for the air."""
    assert exposure.orders.tolist() == [order] * len(epochs)
    inner = slice(edge, PIXELS - edge)
    for row, e in enumerate(epochs):
        read, flat = exposure.wavelength[row, inner], e.blaze[inner] if deblazed else 1
        np.testing.assert_allclose(read * (1 + exposure.z_bary[row]), e.wavelength[inner] * (1 + e.z), rtol=0.001 / C)
        np.testing.assert_allclose(read, e.wavelength[inner], rtol=1 / C)
        np.testing.assert_allclose(exposure.flux[row, inner] * flat, e.flux[inner], rtol=1e-6)
        np.testing.assert_allclose(exposure.variance[row, inner] * flat**2, e.variance[inner], rtol=1e-6)
