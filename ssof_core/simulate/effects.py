"""Ways in which real spectra depart from one star, seen through the air and a known LSF on known wavelengths.

The simulated files tell of none of them. What belongs to the instrument, such as its flat field, is the same for every
seed; what changes between exposures is the same for every order.
"""

from collections.abc import Iterable, Mapping
from zlib import crc32

import numpy as np

from ssof_core.data.base import SPEED_OF_LIGHT, Vector
from ssof_core.data.errors import InputError
from ssof_core.plugin.parts import LineSpread
from ssof_core.simulate.lines import add_lines, draw_lines, gaussian, stream
from ssof_core.simulate.schedule import Schedule
from ssof_core.simulate.spectrograph import EchelleOrder
from ssof_core.simulate.star import Star

SIZES = {  # Each effect has a usual size and a largest one.
    "wavelength": (400.0, 5_000.0),  # m/s rms of each exposure's shift
    "focus": (0.03, 0.2),  # rms of the log of the LSF's width
    "cell": (1.0, 30.0),  # optical depth of its strongest lines
    "lsf": (0.2, 1.0),  # the fraction by which the LSF is wider than the files say
    "wind": (10.0, 1_000.0),  # m/s rms
    "moon": (0.005, 1.0),  # of the star's continuum, at full moon
    "seams": (50.0, 1_000.0),  # m/s of a typical step
    "flat": (0.005, 0.1),  # rms of the pixels' gains
    "fringes": (0.005, 0.1),  # typical amplitude
    "companion": (0.1, 1.0),  # its continuum over the star's
    "clouds": (0.1, 1.0),  # share of the exposures
}
CLOUD_LOSS = (0.1, 0.6)  # the range of the share of the light that a cloud takes
CLOUD_VELOCITY = 300.0  # m/s rms per unit of that loss, as the cloud covers the Sun's disc unevenly
BENDING = 0.1  # the stretch and the curvature of the wavelengths, as fractions of their shift
TAIL_LIGHT, TAIL_WIDTH, TAIL_OFFSET = 0.25, 2.5, 1_500.0  # per unit of `lsf`; in the core's widths; m/s
CELL_LINES, CELL_WIDTH = 30, 500.0  # in a tile; m/s
MONTH, NEW_MOON = 29.5306, 2_451_550.26  # days; BJD
MOON_SPEED = 1_000.0  # m/s
SOLAR_DEPTH = 0.8  # the Sun has the star's lines, with this much of their optical depth
SEAM_SPACING = 512  # pixels
FRINGE_PERIOD = 45_000.0  # m/s
COMPANION = Star(seed=2, line_width=2_800.0, line_spacing=12_000.0)
BINARY_PERIOD, BINARY_SPEED, MASS_RATIO = 37.3, 12_000.0, 0.6  # days; the star's K in m/s; the companion's share

Chosen = Mapping[str, float] | Iterable[str]


def effect_sizes(chosen: Chosen) -> dict[str, float]:
    """Check and complete the effects, given as sizes by name or as words such as "moon" and "moon=0.01"."""
    if isinstance(chosen, Mapping):
        chosen = [f"{name}={size}" for name, size in chosen.items()]
    sizes = {}
    for word in [chosen] if isinstance(chosen, str) else chosen:
        name, given, text = (part.strip() for part in str(word).lower().partition("="))
        if name not in SIZES:
            raise InputError(f"there is no effect {name!r}; the choices are: {', '.join(SIZES)}")
        if name in sizes:
            raise InputError(f"the effect {name} is given twice")
        usual, most = SIZES[name]
        try:
            sizes[name] = float(text) if given else usual
        except ValueError:
            sizes[name] = np.nan
        if not 0 <= sizes[name] <= most:
            raise InputError(f"the size of {name} must be a number from 0 to {most:g}, not {text!r}")
    return {name: size for name, size in sizes.items() if size}


class TrueLsf(LineSpread):
    """The nominal LSF made wider, with a tail to the red and a focus that changes."""

    nominal: LineSpread
    excess: float
    bjd: Vector
    focus: Vector
    """The factor on the core's width at each date."""

    def profile(self, offset: np.ndarray, order: int, position: np.ndarray, bjd: float) -> np.ndarray:
        def widened(factor: float, centre: float = 0.0) -> np.ndarray:
            return self.nominal.profile((offset - centre) / factor, order, position, bjd) / factor

        core = widened((1 + self.excess) * self.focus[np.abs(self.bjd - bjd).argmin()])
        return core + TAIL_LIGHT * self.excess * widened(TAIL_WIDTH, TAIL_OFFSET) if self.excess else core

    @property
    def varies_with_time(self) -> bool:
        return self.nominal.varies_with_time or bool(np.ptp(self.focus))


class Effects:
    """The effects of these sizes on one instrument's campaign. Arrays are (epoch,), and 0 if the effect is absent."""

    def __init__(self, sizes: Mapping[str, float], schedule: Schedule, instrument: str, seed: int) -> None:
        self.size = dict.fromkeys(SIZES, 0.0) | dict(sizes)
        self._bjd, self._instrument = schedule.bjd, crc32(instrument.encode())
        draws = stream("effects", seed, self._instrument).standard_normal((7, len(schedule.bjd)))
        self.shift, *self._bends = self.size["wavelength"] * draws[:3]
        self.focus, self.wind = self.size["focus"] * draws[3], self.size["wind"] * draws[4]
        self._fringes = self.size["fringes"] * (draws[5] + 1j * draws[6]) / np.sqrt(2)
        rng = stream("clouds", seed, self._instrument)
        covered = rng.random(len(schedule.bjd)) < self.size["clouds"]
        self.cloud_loss = covered * rng.uniform(*CLOUD_LOSS, len(covered))
        self.cloud_velocity = self.cloud_loss * rng.normal(0, CLOUD_VELOCITY, len(covered))

        phase = 2 * np.pi * (schedule.bjd - NEW_MOON) / MONTH
        self.moon, self.moon_velocity = self.size["moon"] * np.sin(phase / 2) ** 4, MOON_SPEED * np.sin(phase)
        orbit = BINARY_SPEED * np.sin(2 * np.pi * schedule.bjd / BINARY_PERIOD)
        self.velocity = schedule.velocity + orbit if self.size["companion"] else schedule.velocity
        self.companion_velocity = -orbit / MASS_RATIO

    @property
    def columns(self) -> dict[str, np.ndarray]:
        """The true values of those that change, named as in rv.csv."""
        every = {
            "companion": ("rv_b", self.companion_velocity),
            "wavelength": ("wavelength_shift", self.shift),
            "focus": ("lsf_width", self.focus),
            "wind": ("wind_velocity", self.wind),
            "moon": ("moon_amplitude", self.moon),
            "fringes": ("fringes_amplitude", np.abs(self._fringes)),
            "clouds": ("cloud_loss", self.cloud_loss),
        }
        return dict(column for name, column in every.items() if self.size[name])

    def lsf(self, nominal: LineSpread) -> LineSpread:
        if not (self.size["lsf"] or self.size["focus"]):
            return nominal
        return TrueLsf(nominal=nominal, excess=self.size["lsf"], bjd=self._bjd, focus=np.exp(self.focus))

    def displacement(self, order: EchelleOrder) -> np.ndarray:
        """Compute the m/s by which each pixel lies to the red of its stated wavelength, (epoch or 1, pixel)."""
        x, segment = order.position, np.arange(order.pixels) // SEAM_SPACING
        steps = np.cumsum(stream("seams", self._instrument).normal(1, 0.3, segment[-1] + 1))[segment]
        # The wavelength solution is a smooth fit, which takes up the steps' trend.
        lasting = self.size["seams"] * (steps - np.polyval(np.polyfit(x, steps, 3), x))
        if not self.size["wavelength"]:
            return lasting[None]
        return lasting + self.shift[:, None] + BENDING * np.transpose(self._bends) @ [x, 1.5 * x**2 - 0.5]

    def response(self, order: EchelleOrder) -> np.ndarray:
        """Compute each pixel's response, relative to what the files imply, shaped (epoch, pixel)."""
        flat = stream("flat", self._instrument, order.order, order.slice).standard_normal(order.pixels)
        # An etalon's fringes are evenly spaced in wavenumber.
        wavenumber = np.exp(order.edges.mean() - order.edges[1:])
        ripple = np.exp(2j * np.pi * wavenumber * SPEED_OF_LIGHT / FRINGE_PERIOD)
        return (1 + self.size["flat"] * flat) * (1 + np.outer(self._fringes, ripple).real)

    def cell(self, grid: np.ndarray) -> np.ndarray:
        """Compute the transmission of a dense forest of narrow lines like iodine's, on a grid in ln(Ångström)."""
        centre, strength = draw_lines(grid, lambda rng: rng.random((2, CELL_LINES)), "cell", 0)
        depth = add_lines(grid, centre, np.full(len(centre), CELL_WIDTH), strength**2, gaussian)
        return np.exp(-self.size["cell"] * depth)
