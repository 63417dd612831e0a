"""A test for the author of a reader: how it treats files, and what physics demands of any echelle spectrum."""

import gzip
import io
from collections.abc import Iterable, Iterator
from contextlib import suppress
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from astropy.io import fits
from pydantic import ValidationError

from ssof_core.config.model import Config
from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.errors import InputError, OrderError, describe
from ssof_core.data.exposure import Exposure
from ssof_core.data.noise import noise_ratio
from ssof_core.data.spectra import FASTEST_OBSERVER, grating_excess
from ssof_core.plugin.guard import LsfGuard, ReaderGuard
from ssof_core.plugin.parts import Instrument, LineSpread
from ssof_core.read.source import Source

ORDER_TOLERANCE = 0.03  # A real grating's mλ drifts a little, so the numbers may be off by this share.
NOISE_RATIOS = (0.3, 4.0)  # Smoothing or narrow lines can put sound files this far from their stated noise.
LSF_PIXELS = (1.0, 15.0)  # An LSF is 2 to 6 pixels wide, so one outside these is in the wrong unit.


Paths = Iterable[str | PathLike[str]]


def check_instrument(reader: Instrument, spectra: Paths, *, foreign: Paths = ()) -> None:
    """Raise `AssertionError`, listing every convention that a reader is seen to break.

    It cannot tell air from vacuum, the wavelengths' frame, the sign of `z_bary` or the time scale.

    Args:
        reader: An instance of the `Instrument` to test.
        spectra: Paths of sound stellar spectra in its format.
        foreign: Paths of files that it must leave to other readers.
    """
    samples = [Path(path) for path in ([spectra] if isinstance(spectra, str | PathLike) else spectra)]
    if not samples:
        raise AssertionError("no sample spectra were given")
    faults = list(_default_faults(reader))
    for sample in samples:
        with TemporaryDirectory() as folder:
            try:
                faults.extend(f"{sample.name}: {fault}" for fault in _sample_faults(reader, sample, Path(folder)))
            except InputError as error:
                faults.append(str(error))
    for path in map(Path, foreign):
        if not path.is_file():
            raise AssertionError(f"{path} is not a file")
        faults.extend(_recognition_faults(reader, path, False, f"the foreign file {path.name}"))
    if faults:
        raise AssertionError("\n- ".join([f"the reader {reader.name!r} does not conform:", *dict.fromkeys(faults)]))


def _default_faults(reader: Instrument) -> Iterator[str]:
    try:
        Config.model_validate(reader.defaults)
    except ValidationError as error:
        yield f"its defaults are no valid config: {describe(error)}"


def _sample_faults(reader: Instrument, sample: Path, folder: Path) -> Iterator[str]:
    guarded = ReaderGuard(reader, type(reader).__module__)
    with Source(sample) as source:
        exposure, content = guarded.read(source), bytes(source.content)
    yield from exposure_faults(exposure)
    yield from lsf_faults(guarded.lsf(exposure.info), exposure)

    yield from _recognition_faults(reader, sample, True, "the file")
    renamed = _written(folder / "renamed.dat", content)
    yield from _recognition_faults(reader, renamed, True, "the file under another name")
    copy = folder / sample.name
    for what, stray in _strays().items():
        yield from _recognition_faults(reader, _written(copy, stray), False, f"{what} of the same name")

    for neighbour in sample.parent.iterdir():  # a reader may draw on them, as for a blaze
        with suppress(OSError):
            if neighbour.name != sample.name:
                (folder / neighbour.name).symlink_to(neighbour.resolve())
    yield from _recognition_faults(reader, _written(copy, gzip.compress(content, 1)), True, "the gzipped file")
    try:
        if guarded.read(Source(copy)).replace(info=exposure.info) != exposure:
            yield "the gzipped file reads differently"
    except InputError as error:
        yield f"the gzipped file cannot be read; use source.content, not source.path ({error})"
    for size in (len(content) // 2 + 1, min(100, len(content) // 4)):
        yield from _truncation_faults(reader, _written(copy, content[:size]))


def _recognition_faults(reader: Instrument, path: Path, expected: bool, what: str) -> Iterator[str]:
    try:
        if bool(reader.recognises(Source(path))) != expected:
            yield f"it {'does not recognise' if expected else 'recognises'} {what}"
    except Exception as error:
        yield f"recognises fails on {what} ({type(error).__name__}: {error})"


def _truncation_faults(reader: Instrument, path: Path) -> Iterator[str]:
    try:
        reader.read(Source(path))
    except InputError as error:
        if path.name not in str(error):
            yield "the error for a truncated file does not name it; raise source.error(cause)"
    except Exception as error:
        yield f"a truncated file raises {type(error).__name__}, not InputError"
    else:
        yield "a truncated file is read without an error"


def _strays() -> dict[str, bytes]:
    other = fits.PrimaryHDU(np.ones((2, 8)), fits.Header({"INSTRUME": "ANOTHER"}))
    strays = {"a text file": b"Observing log\n", "a binary file": bytes(range(256))}
    for what, hdu in (("another instrument's FITS file", other), ("a bare FITS file", fits.PrimaryHDU())):
        hdu.writeto(content := io.BytesIO())
        strays[what] = content.getvalue()
    return strays


def _written(path: Path, content: bytes) -> Path:
    path.write_bytes(content)
    return path


def exposure_faults(exposure: Exposure) -> Iterator[str]:
    if (speed := np.abs(exposure.z_bary).max() * SPEED_OF_LIGHT) > FASTEST_OBSERVER:
        yield f"z_bary is {speed:.0f} m/s, which is faster than the Earth"
    elif 0 < speed < FASTEST_OBSERVER / 1e6:
        yield f"z_bary is only {speed:.2g} m/s; it is the velocity over c, in the same unit"
    if np.array_equal(exposure.wavelength, exposure.wavelength.astype(np.float32)):
        yield "the wavelengths have single precision, which rounds them by some 10 m/s"
    yield from _order_faults(exposure)
    yield from _variance_faults(exposure)


def _order_faults(exposure: Exposure) -> Iterator[str]:
    orders, rows = np.unique(exposure.orders, return_index=True)
    if len(orders) < 2 or not exposure.info.physical_orders:
        return
    middle = exposure.wavelength[rows, exposure.flux.shape[1] // 2]
    if np.any(np.diff(middle) >= 0):
        yield "orders must be physical echelle orders, which fall as the wavelength rises"
        return
    if abs(excess := grating_excess(orders, middle)) > ORDER_TOLERANCE * np.median(orders):
        yield f"the wavelengths imply physical orders that differ by {excess:+.0f} from those given"


def _variance_faults(exposure: Exposure) -> Iterator[str]:
    ratios = noise_ratio(exposure.flux, exposure.variance)
    if np.isnan(ratios).all():
        yield "hardly any pixel has a finite flux and a positive variance"
        return
    ratio = np.nanmedian(ratios)
    if ratio > NOISE_RATIOS[1] or (ratio < NOISE_RATIOS[0] and not exposure.info.resampled):
        yield f"the flux scatters {ratio:.2g} times as much as its variance says; it must be σ², in the flux's unit"


def lsf_faults(lsf: LineSpread, exposure: Exposure) -> Iterator[str]:
    guarded = LsfGuard(lsf, type(lsf).__module__)
    pixels, position = np.linspace(-24, 24, 769), np.linspace(-1, 1, 3)
    for row in sorted({0, len(exposure.orders) // 2, len(exposure.orders) - 1}):
        pixel = SPEED_OF_LIGHT * np.median(np.diff(np.log(exposure.wavelength[row])))
        try:
            profile = guarded.profile(pixels * pixel, int(exposure.orders[row]), position, exposure.info.bjd)
        except OrderError as error:
            yield str(error)
            return
        width = profile.sum(axis=1) / profile.max(axis=1) * (pixels[1] - pixels[0])
        if not np.all((width > LSF_PIXELS[0]) & (width < LSF_PIXELS[1])):
            yield f"the LSF is {np.median(width):.2g} pixels wide, where 2 to 6 is usual; its offsets are in m/s"
            return
        if np.any(np.abs(profile @ pixels / profile.sum(axis=1)) > width / 4):
            yield "the LSF is not centred on an offset of 0"
