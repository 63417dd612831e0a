"""Dates, and eras: the stretches of time between jumps of a spectrograph's velocity zero point."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime

UNIX_EPOCH = 2_440_587.5  # as a Julian date
JD_RANGE = (2_415_020, 2_525_000)  # These are the years 1900 and 2200.
SECONDS_PER_DAY = 86_400
MJD_ZERO = 2_400_000.5
DATE = re.compile(r"(\d{4})-?(\d\d)-?(\d\d)(?:[T ](\d\d)\D?(\d\d)(?:\D?(\d\d(?:\.\d+)?))?)?")

# The fibres were exchanged between 25 May and 3 June 2015.
HARPS_ERAS = {"circular-fibres": "2003-01-01", "octagonal-fibres": "2015-05-29"}
# The EPRV standard's translator starts on the day of 2012. The dates of 2014 and 2021 are approximate and unconfirmed.
HARPSN_ERAS = {
    "first-ccd": "2012-01-01",
    "second-ccd": "2012-11-10",
    "refocused-2014": "2014-03-25",
    "refocused-2021": "2021-05-01",
    "new-cryostat": "2021-10-01",
}


def era_at(bjd: float, starts: Mapping[str, str]) -> str:
    """Name the era of a Julian date, or none before the first. `starts` has each era's ISO date and time in UTC."""
    dates = {name: date_in(start, needs_time=False) or 0.0 for name, start in starts.items()}
    return max((name for name in dates if dates[name] <= bjd), key=dates.__getitem__, default="")


def date_in(text: str, needs_time: bool = True) -> float | None:
    """Read a Julian date from a date and time in UTC anywhere in a text, such as the name of an archive's file."""
    if (found := next((each for each in DATE.finditer(text) if each[4] or not needs_time), None)) is None:
        return None
    year, month, day, hour, minute = map(int, found.groups("0")[:5])
    try:
        start = datetime(year, month, day, hour, minute, tzinfo=UTC)
    except ValueError:
        return None
    return UNIX_EPOCH + (start.timestamp() + float(found[6] or 0)) / SECONDS_PER_DAY
