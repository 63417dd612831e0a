"""Combs of known LSF, made by summing the profile over a fine grid inside each pixel."""

import numpy as np
from astropy.io import fits

from ssof_core import SPEED_OF_LIGHT
from ssof_core.lsf.shapes import erf_top_hat

PIXELS = 2048
POSITION = np.linspace(-1, 1, 41)


def true_widths(position, scale=1.0):
    return scale * 560 * (1 + 0.1 * position + 0.15 * position**2), scale * 1250 * (1 - 0.06 * position)


def comb(order=110, widths=true_widths, *, pixel=620.0, spacing=20e9, area=5e5, seed=0):
    """Wavelength, flux and variance, with uneven lines on a wavy background, under a blaze."""
    rng = np.random.default_rng([seed, order])
    fine = 2 * ((np.arange(15 * PIXELS) + 0.5) / 15 - 0.5) / (PIXELS - 1) - 1
    velocity = pixel * PIXELS / 2 * (fine - 0.08 * fine**2)
    wavelength = 613_000 / order * np.exp(velocity / SPEED_OF_LIGHT)
    high, low = SPEED_OF_LIGHT * 1e10 / wavelength[[0, -1]] / spacing
    density = 0.003 * area / pixel * (1 + 0.3 * np.sin(20 * fine))
    for mode in range(int(low), int(high) + 2):
        centre = SPEED_OF_LIGHT * np.log(SPEED_OF_LIGHT * 1e10 / (mode * spacing) * order / 613_000)
        near = slice(*np.searchsorted(velocity, [centre - 12e3, centre + 12e3]))
        profile = erf_top_hat(velocity[near] - centre, *widths(np.interp(centre, velocity, fine)))
        density[near] += area * rng.lognormal(0, 0.4) * profile
    # The order is short, so a full blaze would slope across each line far more than a real one does.
    clean = (density * np.gradient(velocity) * np.sinc(0.3 * fine) ** 2).reshape(-1, 15).sum(axis=1)
    flux = rng.normal(clean, np.sqrt(clean + 25))
    return wavelength[7::15], flux, np.maximum(flux, 0) + 25


def write_frame(path, fibres, date="2022-01-01T23:00:00", cards=None):
    """A NEID level 1 file. `fibres` maps "SCI" or "CAL" to a comb for each order."""
    header = {"INSTRUME": "NEID", "DATALVL": 1, "OBS-MODE": "HR", "OBSTYPE": "Cal", "DATE-OBS": date}
    header |= {f"{fibre}-OBJ": "LFC" for fibre in fibres} | (cards or {})
    hdus = [fits.PrimaryHDU(header=fits.Header(header))]
    for fibre, orders in fibres.items():
        images = np.zeros((3, 122, PIXELS))
        for order, arrays in orders.items():
            images[:, 173 - order] = arrays
        names = [fibre + suffix for suffix in ("WAVE", "FLUX", "VAR")]
        hdus += [fits.ImageHDU(image, name=name) for name, image in zip(names, images, strict=True)]
    fits.HDUList(hdus).writeto(path)
    return path
