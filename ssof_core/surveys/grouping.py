"""Sorts a survey's exposures into stars, by their names, their positions and the user's aliases."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ssof_core.data.base import grouped
from ssof_core.data.errors import InputError
from ssof_core.execute.fingerprint import digest
from ssof_core.read.files import PathLike
from ssof_core.read.tables.text import read_text
from ssof_core.select.targets import NEAR, star_key
from ssof_core.surveys.catalogue import Entry

SAME_PLACE = 3.0  # A spectrograph's fibre cannot take one star of a pair that is closer than these arcseconds.
NUMBERED = re.compile(r"(\D+)(\d.*)")
COMPONENT = re.compile(r"(?:[\s_-]|\d)([A-Da-d])\s*$|[a-z]([A-D])\s*$")
LONGEST_FOLDER = 60
NAMELESS = "(no name)"


class StarFiles(NamedTuple):
    """The exposures of one star."""

    name: str
    """Its first name in the file of aliases, or else the name in its earliest exposure."""
    entries: list[Entry]
    """Its exposures in order of time."""

    @property
    def names(self) -> list[str]:
        """Every spelling of its name that the files have."""
        return list(dict.fromkeys(each.target for each in self.entries if star_key(each.target)))


def read_aliases(path: PathLike) -> dict[str, str]:
    """Read a file with a line of names for each star. Gives the first name of its line by each name's `star_key`."""
    aliases: dict[str, str] = {}
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if line.lstrip(' \t"').startswith("#"):
            continue
        line = re.sub(r"\s+#\s.*", "", line)
        try:
            [cells] = csv.reader([re.sub(r"[;\t]", ",", line)], skipinitialspace=True)
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        names = [cell.strip() for cell in cells if star_key(cell)]
        for name in names:
            if star_key(first := aliases.setdefault(star_key(name), names[0])) != star_key(names[0]):
                raise InputError(f"{path}, line {number}: {name} is already a name of {first}")
    if not aliases:
        raise InputError(f"{path}: it lists no names; give each star a line of its names, with commas between them")
    return aliases


def group_stars(entries: Sequence[Entry], aliases: dict[str, str]) -> tuple[list[StarFiles], list[str]]:
    """Sort exposures, which are in order of time, into stars. Also gives warnings of names that may be of one star.

    Exposures are of one star if their names are spellings of one name, or share a line of the aliases. Different
    names at one place are joined too, unless any two of them are plainly of different stars.
    """

    def name_of(entry: Entry) -> str:
        if star_key(name := aliases.get(star_key(entry.target), entry.target)):
            return name
        return NAMELESS if entry.ra is None else f"{NAMELESS} at {entry.ra:.3f} {entry.dec:+.3f}"

    by_name = grouped(entries, lambda each: name if (name := name_of(each)).startswith(NAMELESS) else star_key(name))
    named = sorted((StarFiles(name_of(own[0]), own) for own in by_name.values()), key=lambda star: not star.names)

    same, near = (_pairs(named, arcseconds) for arcseconds in (SAME_PLACE, 3600 * NEAR))
    label = connected_components(coo_array((np.ones(len(same)), same.T), shape=(len(named),) * 2), directed=False)[1]
    stars, owner = [], dict[int, int]()
    for members in grouped(range(len(named)), label.item).values():
        names = [named[n].name for n in members if named[n].names]
        is_one = not any(_are_two_stars(*pair, aliases) for pair in combinations(names, 2))
        for joined in [members] if is_one else [[n] for n in members]:
            first = min(joined, key=lambda n: (star_key(named[n].name) not in aliases, n))
            own = sorted((each for n in joined for each in named[n].entries), key=lambda each: each.bjd)
            stars.append(StarFiles(named[first].name, own))
            owner |= dict.fromkeys(joined, first)
    doubtful = dict.fromkeys((named[owner[i]].name, named[owner[j]].name) for i, j in near if owner[i] != owner[j])
    warnings = [
        f"{one} and {other} lie within {60 * NEAR:.0f}′ of each other; if they are one star, say so in --aliases"
        for one, other in doubtful
        if not _are_two_stars(one, other, aliases)
    ]
    return sorted(stars, key=lambda star: star_key(star.name)), warnings


def _pairs(stars: Sequence[StarFiles], arcseconds: float) -> np.ndarray:
    """Find the pairs of indices, (pair, 2), of the stars whose median positions lie within this angle."""
    placed = {n: np.median(own, axis=0) for n, star in enumerate(stars) if (own := list(_directions(star.entries)))}
    if not placed:
        return np.zeros((0, 2), int)
    pairs = KDTree(list(placed.values())).query_pairs(np.radians(arcseconds / 3600), output_type="ndarray")
    return np.array(list(placed))[np.unique(pairs, axis=0)]


def _directions(entries: Iterable[Entry]) -> Iterator[tuple[float, float, float]]:
    for each in entries:
        if each.ra is not None and each.dec is not None:
            ra, dec = np.radians([each.ra, each.dec])
            yield np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)


def _are_two_stars(one: str, other: str, aliases: dict[str, str]) -> bool:
    """Tell whether two names at one place differ as those of a binary's stars do, whose headers may share a position.

    They do if they are two numbers of one catalogue, if they name different components, or if the aliases list both.
    """
    keys = star_key(one), star_key(other)
    first, second = (NUMBERED.fullmatch(key) for key in keys)
    letters = ["".join(found.groups("")).upper() if (found := COMPONENT.search(n)) else "A" for n in (one, other)]
    numbered = first and second and first[1] == second[1] and first[2].rstrip("a") != second[2].rstrip("a")
    return bool(numbered) or letters[0] != letters[1] or all(key in aliases for key in keys)


def folder_name(name: str) -> str:
    """Make a name for a star's folder that any file system takes, and that no other star's name gives."""
    key = star_key(name)
    plain = re.sub(r"[^a-z0-9+.]", "", key)[:LONGEST_FOLDER].strip(".")
    return plain if plain and plain == key else f"{plain}-{digest(key)[:8]}".lstrip("-")
