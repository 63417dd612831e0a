"""Rows of wavelengths as files hold them, brought to the form that an `Exposure` needs."""

import numpy as np

from ssof_core import Exposure, ExposureInfo, Source
from ssof_instruments._shared.cards import checked

SLOPE_PIXELS = 8  # the stretch whose dispersion carries on past the end of a solution


def assemble(
    source: Source, info: ExposureInfo, orders: np.ndarray, z_bary: np.ndarray, **pixels: np.ndarray | None
) -> Exposure:
    """The exposure, from all of a file's rows and their per-pixel arrays, named as in `Exposure`.

    Wavelengths may fall with pixel, or cover only part of a row. `z_bary` is shaped (row, 1) or (row, pixel).
    """
    arrays = {name: array for name, array in pixels.items() if array is not None}
    arrays["z_bary"] = np.broadcast_to(z_bary, arrays["flux"].shape)
    arrays["wavelength"] = np.where((arrays["wavelength"] > 0) & np.isfinite(z_bary), arrays["wavelength"], np.nan)
    steps = np.diff(arrays["wavelength"])
    if np.sum(steps < 0) > np.sum(steps > 0):
        arrays = {name: array[:, ::-1] for name, array in arrays.items()}
    usable = np.array([_is_usable(*row) for row in zip(arrays["wavelength"], arrays["flux"], strict=True)])
    if not usable.any():
        raise source.error("no order has both flux and valid wavelengths")
    # Slices are numbered by their place, so an empty one stays, fully masked, on the pixels of its twin.
    rows = np.flatnonzero(np.isin(orders, orders[usable]))
    stand_ins = [row if usable[row] else np.argmax(usable & (orders == orders[row])) for row in rows]
    arrays = {name: array[stand_ins] for name, array in arrays.items()}
    folded, z_row = _fold_barycentric(arrays["wavelength"], arrays["z_bary"])
    if not z_row.all():
        raise source.error("its barycentric correction is exactly zero, so none was computed")
    wavelength, unsolved = _bridge_gaps(folded)
    flux = np.where(unsolved | ~usable[rows, None], np.nan, arrays["flux"])
    with checked(source):
        return Exposure(
            info=info, orders=orders[rows], **arrays | {"wavelength": wavelength, "flux": flux, "z_bary": z_row}
        )


def precise(source: Source, name: str, values: np.ndarray) -> np.ndarray:
    """Wavelengths or dates, once they are known to be stored in double precision."""
    if values.dtype.kind != "f" or values.dtype.itemsize < np.dtype(float).itemsize:
        raise source.error(f"{name} is stored as {values.dtype.name}, which is too coarse for velocities")
    return values


def _is_usable(wavelength: np.ndarray, flux: np.ndarray) -> bool:
    known = np.isfinite(wavelength)
    return bool(
        known.sum() > SLOPE_PIXELS and np.all(np.diff(wavelength[known]) > 0) and np.any(np.abs(flux[known]) > 0)
    )


def _bridge_gaps(wavelength: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Wavelengths for every pixel, and True where they are only a straight-line guess, whose flux must be masked."""
    gaps = ~np.isfinite(wavelength)
    filled = np.array(wavelength, dtype=float)
    pixel = np.arange(filled.shape[1])
    for row in np.flatnonzero(gaps.any(axis=1)):
        at, known = pixel[~gaps[row]], filled[row, ~gaps[row]]
        blue, red = ((known[a] - known[b]) / (at[a] - at[b]) for a, b in ((0, SLOPE_PIXELS), (-1, -1 - SLOPE_PIXELS)))
        beyond = blue * np.minimum(pixel - at[0], 0) + red * np.maximum(pixel - at[-1], 0)
        filled[row] = np.interp(pixel, at, known) + beyond
    return filled, gaps


def _fold_barycentric(wavelength: np.ndarray, z_bary: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Wavelengths and one barycentric term per row that put each pixel where its own term would.

    The star's frame stays exact. Telluric lines move by the term's change along the row, a few cm/s.
    """
    typical = np.nanmedian(z_bary, axis=1)
    return wavelength * (1 + z_bary) / (1 + typical[:, None]), typical
