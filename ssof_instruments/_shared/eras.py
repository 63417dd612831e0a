"""Eras: the stretches of time between jumps of a spectrograph's velocity zero point."""

from collections.abc import Mapping
from datetime import UTC, datetime

UNIX_EPOCH = 2_440_587.5  # as a Julian date
SECONDS_PER_DAY = 86_400
MJD_ZERO = 2_400_000.5

# The fibres were exchanged between 25 May and 3 June 2015.
HARPS_ERAS = {"circular-fibres": "2003-01-01", "octagonal-fibres": "2015-05-29"}


def era_at(bjd: float, starts: Mapping[str, str]) -> str:
    """The era of a Julian date; empty before the first. `starts` has each era's ISO date, with a UTC time if needed."""
    dates = {name: julian_date(datetime.fromisoformat(start)) for name, start in starts.items()}
    return max((name for name in dates if dates[name] <= bjd), key=dates.__getitem__, default="")


def julian_date(utc: datetime, later: float = 0.0) -> float:
    """Of the moment `later` seconds after this one."""
    return UNIX_EPOCH + (utc.replace(tzinfo=UTC).timestamp() + later) / SECONDS_PER_DAY
