"""When a star is observed, through what atmosphere, and how fast it is moving then."""

from collections.abc import Iterable

import numpy as np

from ssof_core.data.base import SECONDS_PER_DAY, SPEED_OF_LIGHT, Frozen, Vector
from ssof_core.data.errors import InputError
from ssof_core.data.exposure import FULL_JD_RANGE
from ssof_core.data.velocities import night_numbers
from ssof_core.planets.kepler import Planet, reflex_velocity
from ssof_core.simulate.lines import stream

YEAR = 365.25  # days
BARYCENTRIC_AMPLITUDE = 25_000.0  # m/s
FIRST_NIGHT = 2_460_000.0
MIDNIGHT = 0.8  # as a fraction of the Julian day
HALF_NIGHT = 0.15  # days
EARTH_SPIN = 350.0  # m/s, towards the rising star
WATER_SCATTER = 0.45  # of the logarithm, from night to night


class Schedule(Frozen):
    """The circumstances of each epoch."""

    bjd: Vector
    z_bary: Vector
    airmass: Vector
    water: Vector
    """Water column at the zenith, relative to a typical night's."""
    velocity: Vector
    """The star's barycentric velocity in m/s."""
    zero_point: Vector | None = None
    """The error of the wavelength solution in m/s, which moves stellar and telluric lines alike."""
    extinction: Vector | None = None
    """For the Sun, the m/s that each unit of the sky's optical depth adds by dimming one limb more than the other."""


def plan_campaign(
    epochs: int,
    *,
    span: float = YEAR,
    planets: Iterable[Planet] = (),
    barycentric_amplitude: float = BARYCENTRIC_AMPLITUDE,
    repeats: float = 0.25,
    seed: int = 0,
) -> Schedule:
    """Spread the epochs over `span` days from `FIRST_NIGHT`. A span of one day or less is a single night.

    The fraction `repeats` of them return to a night that has one already. `barycentric_amplitude` is the part of the
    Earth's orbital speed, in m/s, that can lie along the line of sight.
    """
    rng = stream("schedule", seed)
    available = np.arange(max(1, int(np.ceil(span))))
    count = int(np.clip(round(epochs * (1 - repeats)), 1, len(available)))
    nights = np.array([rng.choice(stretch) for stretch in np.array_split(available, count)])
    visits = 1 + np.bincount(rng.integers(count, size=epochs - count), minlength=count)
    times = visit_times(FIRST_NIGHT + nights, visits, rng)
    water = np.repeat(rng.lognormal(0, WATER_SCATTER, count), visits)
    return circumstances(*times, water, planets, barycentric_amplitude)


def visit_times(nights: np.ndarray, visits: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draw so many `visits` in each of these Julian days. Returns their dates, and their days from midnight."""
    # Each visit keeps to the middle of its own share of the night, so that no two overlap.
    share = np.concatenate([(np.arange(n) + rng.uniform(0.2, 0.8, n)) / n for n in visits if n])
    from_midnight = HALF_NIGHT * (2 * share - 1)
    return np.repeat(nights, visits) + MIDNIGHT + from_midnight, from_midnight


def schedule_at(
    bjd: np.ndarray,
    *,
    planets: Iterable[Planet] = (),
    barycentric_amplitude: float = BARYCENTRIC_AMPLITUDE,
    seed: int = 0,
) -> Schedule:
    """Plan epochs at these dates, in order of time. The star is highest at their mean time of day."""
    bjd = np.sort(bjd)
    if not bjd.size or not np.all((bjd > FULL_JD_RANGE[0]) & (bjd < FULL_JD_RANGE[1])):
        raise InputError("the dates must be full Julian dates, such as 2460000.8")
    if (repeated := bjd[1:][np.diff(bjd) < 1 / SECONDS_PER_DAY]).size:
        raise InputError(f"the date {repeated[0]:.6f} comes twice")
    time_of_day = np.exp(2j * np.pi * (bjd % 1))
    from_midnight = np.angle(time_of_day * time_of_day.mean().conj()) / (2 * np.pi)
    nights = night_numbers(bjd)
    water = stream("schedule", seed).lognormal(0, WATER_SCATTER, nights.max() + 1)[nights]
    return circumstances(bjd, from_midnight.clip(-HALF_NIGHT, HALF_NIGHT), water, planets, barycentric_amplitude)


def circumstances(
    bjd: np.ndarray,
    from_midnight: np.ndarray,
    water: np.ndarray,
    planets: Iterable[Planet],
    barycentric_amplitude: float,
    season: float = 0.0,
) -> Schedule:
    """Work out the motions and the airmass at these dates. `season` shifts the yearly motion, in years."""
    hour_angle = 2 * np.pi * from_midnight
    yearly = barycentric_amplitude * np.sin(2 * np.pi * bjd / YEAR + 2 * np.pi * season)
    return Schedule(
        bjd=bjd,
        z_bary=(yearly - EARTH_SPIN * np.sin(hour_angle)) / SPEED_OF_LIGHT,
        airmass=1 / (0.15 + 0.8 * np.cos(hour_angle)),
        water=water,
        velocity=reflex_velocity(planets, bjd),
    )
