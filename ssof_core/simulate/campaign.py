"""A whole simulated campaign in one call, of a stored run or of the built-in star."""

import os
from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ssof_core.data.errors import InputError
from ssof_core.data.units import TDB, numbers
from ssof_core.lsf.choice import fitted_lsf
from ssof_core.lsf.shapes import ErfTopHat
from ssof_core.planets.kepler import Planet
from ssof_core.read.files import PathLike
from ssof_core.read.tables.text import read_table
from ssof_core.results.run import Run
from ssof_core.results.verdict import repeat_verdict
from ssof_core.simulate.atmosphere import Atmosphere
from ssof_core.simulate.effects import Chosen, effect_sizes
from ssof_core.simulate.files import Campaign, Programme, write_programmes
from ssof_core.simulate.observation import Setup
from ssof_core.simulate.programmes import KITT_PEAK, solar_dates, solar_schedule, survey_schedule
from ssof_core.simulate.schedule import BARYCENTRIC_AMPLITUDE, YEAR, Schedule, plan_campaign, schedule_at
from ssof_core.simulate.spectrograph import EchelleOrder
from ssof_core.simulate.star import Star
from ssof_core.simulate.stored import stored_setups, usable_orders
from ssof_core.store.results import as_run

Dates = Sequence[float] | np.ndarray | PathLike

EPOCHS = 60
SEEDS_APART = 2**40  # A campaign's stars and instruments have seeds this far apart, to repeat no other's draws.
FASTEST_STAR = 500_000.0  # m/s
RANGES = {
    "snr": (0.1, 1e5),
    "epochs": (1, 100_000),
    "span": (0, 100 * YEAR),
    "activity": (0, 20),
    "barycentric_amplitude": (0, 31_000),
    "stars": (1, 10_000),
    "seed": (0, 2**63),
}

# A coarser spectrograph, whose zero point is in m/s. Its orders cover nearly the same wavelengths as the first's.
SECOND = {"instrument": "simulated-b", "pixels": 1860, "pixel_width": 1000.0, "lsf": ErfTopHat.of_fibre(80_000)}
SECOND_ZERO_POINT = 25.0
SOLAR_SKY = {"throughput_scatter": 0.003, "colour_scatter": 0.001}  # A clear day is steadier than a fibre's guiding.

# The built-in spectrograph has the middles of these orders, with the wavelengths that NEID gives them.
ORDERS, ORDER_TIMES_CENTRE = range(173, 51, -1), 613_000.0
SNR = 300.0
PIXELS = 3000
ATMOSPHERES = {
    130: Atmosphere(),
    122: Atmosphere(),
    113: Atmosphere(),
    107: Atmosphere(water=0.03),
    104: Atmosphere(water=0.3),
    97: Atmosphere(oxygen=0.4),
    88: Atmosphere(water=1.0, oxygen=0.5),
    85: Atmosphere(water=3.0),
}


def simulate_campaign(
    out: PathLike,
    run: Run | PathLike | None = None,
    *,
    planets: Iterable[Planet] = (),
    snr: float | None = None,
    epochs: int | None = None,
    span: float | None = None,
    dates: Dates | None = None,
    orders: Sequence[int] | None = None,
    instrument: str | None = None,
    sun: bool = False,
    stars: int = 1,
    second_instrument: bool = False,
    activity: float = 0.0,
    effects: Chosen = (),
    barycentric_amplitude: float = BARYCENTRIC_AMPLITUDE,
    seed: int = 0,
    overwrite: bool = False,
) -> Campaign:
    """Write spectra with known velocities, to test their recovery (paper, §3). Bad input raises `InputError`.

    Args:
        out: The folder for `spectra` and `truth.csv`.
        run: A `Run` or its folder, whose star, atmosphere and spectrograph replace the built-in ones.
        planets: The planets that move the star.
        snr: The S/N per pixel at the top of the blaze. By default the run's, or 300.
        epochs, span: This many exposures over this many days; by default 60 over a year.
        dates: In place of those, full BJDs, (epoch,), or a text table of them.
        orders: Physical orders. By default the run's, or eight of NEID's.
        instrument: Which of the run's instruments to simulate, if it has several.
        sun: Observe the star as the Sun, by day from Kitt Peak, with ten exposures in each day. `dates` are then UTC.
        stars: More than one makes a survey of different stars, which share nights, weather and nightly zero points.
            Each has `epochs` exposures, and the `planets` belong to the first.
        second_instrument: Also observe with a coarser spectrograph, which has its own dates and zero point.
        activity: How active the built-in star is; 1 varies the depths of lines by about 1%.
        effects: Flaws that the files do not tell of, as ["cell", "moon=0.01"] or {"moon": 0.01}. The choices, each
            with its usual size, are wavelength (400 m/s rms), focus (0.03 rms), cell (optical depth 1), lsf (0.2
            wider), wind (10 m/s rms), moon (0.005 at full moon), seams (50 m/s), flat (0.005 rms), fringes (0.005),
            companion (flux ratio 0.1) and clouds (0.1 of the exposures).
        barycentric_amplitude: The amplitude of the Earth's yearly motion along the line of sight, in m/s.
        seed: Chooses the dates, the scores and the noise.
        overwrite: Replace a campaign that is already in `out`.
    """
    span, dates = numbers(span, "d", "span"), numbers(dates, TDB, "dates")
    barycentric_amplitude = numbers(barycentric_amplitude, "m/s", "barycentric_amplitude")
    _check_ranges(snr=snr, epochs=epochs, span=span, stars=stars)
    _check_ranges(activity=activity, barycentric_amplitude=barycentric_amplitude, seed=seed)
    if orders is not None and len(orders) == 0:
        raise InputError("the list of orders is empty; leave it out to simulate them all")
    if stars > 1 and (sun or run is not None or dates is not None):
        raise InputError("a survey has built-in stars and its own dates, so it takes no --sun, --from or --dates")
    if second_instrument and (run is not None or dates is not None):
        raise InputError(
            "a second instrument has its own dates and the built-in star, so it takes no --from or --dates"
        )
    if run is None and instrument is not None:
        raise InputError("an instrument can be chosen only with a stored run (--from)")
    if run is not None and activity:
        raise InputError("activity can be set only for the built-in star; a stored star varies as it was fitted")
    planets, effects = list(planets), effect_sizes(effects)
    if sum(planet.semi_amplitude for planet in planets) > FASTEST_STAR:
        raise InputError(f"the planets' semi-amplitudes add up to more than {FASTEST_STAR:g} m/s")
    if dates is not None and (epochs is not None or span is not None):
        raise InputError("give either the dates, or the number of epochs and their span")
    epochs, span = epochs or EPOCHS, YEAR if span is None else span
    _check_ranges(epochs=epochs * stars)

    programmes = []
    for second, star in product(range(1 + second_instrument), range(stars)):
        nights_seed, own_planets = seed + second * SEEDS_APART, () if star else planets
        if stars > 1:
            schedule = survey_schedule(star, epochs, span, own_planets, barycentric_amplitude, nights_seed)
        elif dates is not None:
            schedule = _schedule_of(dates, planets, barycentric_amplitude, seed, sun)
        elif sun:
            schedule = solar_schedule(solar_dates(epochs, span, nights_seed), planets, nights_seed)
        else:
            schedule = plan_campaign(
                epochs, span=span, planets=planets, barycentric_amplitude=barycentric_amplitude, seed=nights_seed
            )
        if run is None:
            setups = synthetic_setups(orders, snr=snr, activity=activity, star=star)
        else:
            run = as_run(run)
            repeat_verdict(run)
            results = usable_orders(run, instrument, orders)
            setups = stored_setups(run, results, fitted_lsf(results), epochs=len(schedule.bjd), snr=snr, seed=seed)
        if second:
            nightly = np.zeros(len(schedule.bjd)) if schedule.zero_point is None else schedule.zero_point
            schedule = schedule.replace(zero_point=nightly + SECOND_ZERO_POINT)
        changes: dict[str, Any] = (SECOND if second else {}) | (SOLAR_SKY if sun else {})
        setups = [setup._replace(order=setup.order.replace(**changes)) for setup in setups]
        keys = {"target": "Sun", **KITT_PEAK} if sun else {"target": "Simulated star" + f" {star + 1}" * (stars > 1)}
        programmes.append(Programme(setups, schedule, seed + star * SEEDS_APART, keys))
    return write_programmes(programmes, Path(out).expanduser(), overwrite=overwrite, effects=effects)


def _check_ranges(**values: float | None) -> None:
    for name, value in values.items():
        low, high = RANGES[name]
        if value is not None and not low <= value <= high:
            raise InputError(f"{name.replace('_', ' ')} must be from {low:g} to {high:g}, not {value}")


def _schedule_of(dates: Dates, planets: Sequence[Planet], amplitude: float, seed: int, sun: bool) -> Schedule:
    bjd = _read_dates(Path(dates).expanduser()) if isinstance(dates, str | os.PathLike) else dates
    try:
        schedule = schedule_at(np.ravel(bjd), planets=planets, barycentric_amplitude=amplitude, seed=seed)
        return solar_schedule(schedule.bjd, planets, seed) if sun else schedule
    except InputError as error:
        raise error if bjd is dates else InputError(f"{dates}: {error}") from None


def _read_dates(path: Path) -> np.ndarray:
    """Read the column `bjd` of a text table, or else its first."""
    table = read_table(path)
    return table.numbers("bjd" if "bjd" in map(str.casefold, table.header) else 0)


def synthetic_setups(orders: Sequence[int] | None, *, snr: float | None, activity: float, star: int = 0) -> list[Setup]:
    """Make the built-in star's setups for these orders, or those of `ATMOSPHERES`. Other orders have no tellurics."""
    if unknown := sorted(set(orders or ()) - set(ORDERS)):
        raise InputError(f"the built-in spectrograph has orders {ORDERS[-1]} to {ORDERS[0]}, not {unknown[0]}")
    return [
        Setup(
            Star(seed=star, activity=activity),
            ATMOSPHERES.get(order, Atmosphere()),
            EchelleOrder(order=order, centre=ORDER_TIMES_CENTRE / order, pixels=PIXELS, snr=snr or SNR),
        )
        for order in sorted(set(ATMOSPHERES if orders is None else orders))
    ]
