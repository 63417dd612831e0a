"""Names that other programs and file systems take as they are."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import count

from ssof_core.data.exposure import ExposureInfo

LONGEST_NAME = 120
SUFFIXES = re.compile(r"(\.(fits?|fts|npz|h5|hd5|hdf5))?(\.[gf]z)?$", re.IGNORECASE)


def zero_point_labels(exposures: Sequence[ExposureInfo]) -> list[str]:
    """Label each exposure with its instrument, and with its era if the instrument has several."""
    pairs = sorted({(info.instrument, info.era) for info in exposures})
    eras = Counter(instrument for instrument, _ in pairs)
    wanted = [_label(f"{instrument}-{era}" if eras[instrument] > 1 else instrument) for instrument, era in pairs]
    labels = dict(zip(pairs, distinct(wanted), strict=True))
    return [labels[info.instrument, info.era] for info in exposures]


def file_stems(exposures: Sequence[ExposureInfo]) -> list[str]:
    """Give each exposure's file name without its suffix, in a form that cannot lead out of a folder."""
    plain = (re.sub(r"[^\w.+-]+", "_", SUFFIXES.sub("", info.file)) for info in exposures)
    short = (stem.encode()[-LONGEST_NAME:].decode(errors="ignore") for stem in plain)
    return distinct(stem.lstrip(".+-") or "exposure" for stem in short)


def distinct(names: Iterable[str]) -> list[str]:
    """Put a number after each name that repeats. Case does not count, since some file systems ignore it."""
    taken: dict[str, str] = {}
    for name in names:
        choices = (f"{name}-{n}" if n > 1 else name for n in count(1))
        free = next(choice for choice in choices if choice.lower() not in taken)
        taken[free.lower()] = free
    return list(taken.values())


def _label(text: str) -> str:
    """juliet splits its parameters' names at underscores, and RadVel needs labels that are not read as numbers."""
    label = "-".join(re.findall(r"[A-Za-z0-9]+", text))[:LONGEST_NAME]
    return label if label[:1].isalpha() else f"inst-{label}"
