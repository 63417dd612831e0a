"""Finds copies and second reductions of an exposure, which would count its photons twice."""

from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise

import numpy as np

from ssof_core.data.base import SECONDS_PER_DAY
from ssof_core.data.exposure import ExposureInfo
from ssof_core.results.findings import Finding, caution, failure, named
from ssof_core.select.observation import Observation
from ssof_core.select.times import CLOCK_TOLERANCE, LIGHT_TIME

SAME_TIME = (1.0, 30.0)  # Two times are one within a tenth of the exposure, held between these seconds.
# Two files have the same noise if their difference has under this share of the variance that two distinct exposures'
# has. In 256 pixels that variance scatters by about 15%, so chance never gives this. The second share is for files that
# differ only by rounding, and needs no other exposures to compare with.
SAME_NOISE, IDENTICAL = 0.12, 0.002
MOST_COPIES = 4  # The yardstick is the nearest exposure but so many, so that copies cannot vouch for each other.
MOST_COMPARED = 2048  # So many exposures in a row are compared, so that the cost grows only as their number.
# Two exposures overlap if their times are closer than this share of their mean length. It is under 1 because a flux-
# weighted time lies a little off the middle.
OVERLAP = 0.75


def duplicates(group: Sequence[Observation]) -> tuple[dict[int, str], list[Finding]]:
    """Find the copies among one instrument's exposures, which are in order of time. The fullest file of each is kept.

    Returns the reason to reject each copy, by its index, and findings about the cases that are in doubt.
    """
    twin, copies = _earlier_twins(group), {0: [0]}
    originals = [0]
    for index, each in enumerate(group[1:], start=1):
        # Two reductions may give one exposure a barycentric time and one at the observatory.
        farthest = LIGHT_TIME + CLOCK_TOLERANCE + (each.info.exposure_time or 0)
        if _same_time(group[originals[-1]], each):
            originals.append(originals[-1])
        elif index in twin and _seconds(each, group[twin[index]]) < farthest:
            originals.append(originals[twin.pop(index)])
        else:
            originals.append(index)
        copies.setdefault(originals[-1], []).append(index)

    readers = Counter(each.reader for each in group)
    merits = [(readers[each.reader], "blaze" in each.arrays, len(each.orders)) for each in group]
    reasons, restamped = {}, {}
    for indices in copies.values():
        best = max(indices, key=merits.__getitem__)
        for index in sorted(set(indices) - {best}):
            same = "contents" if group[index].checksum == group[best].checksum else "time"
            if (apart := _seconds(group[index], group[best])) >= SAME_TIME[1]:
                same, restamped[best] = f"noise, {apart:.0f} s apart", apart
            fuller = ", which has a blaze" if merits[best][1] > merits[index][1] else ""
            reasons[index] = f"duplicate of {group[best].info.file} (same {same}){fuller}"

    findings = list(_overlaps([each for index, each in enumerate(group) if index not in reasons and index not in twin]))
    if restamped:
        files = [group[index].info.file for index in restamped]
        text = (
            f"{named(files)} came twice, with times up to {max(restamped.values()):.0f} s apart; the duplicates are "
            "left out, but only one of each pair can be in BJD_TDB, so give one reduction only"
        )
        findings.append(caution(text, files))
    if far := [(group[n].info.file, group[m].info.file) for n, m in twin.items() if originals[n] != originals[m]]:
        pairs = named([f"{later} (as {earlier})" for later, earlier in far])
        text = f"the same exposure, noise and all, comes twice under two dates: {pairs}; remove the wrong one"
        findings.append(failure(text, chain(*far)))
    return reasons, findings


def merged_copies(observations: Sequence[Observation]) -> dict[int, str]:
    """Give the reason to reject each merged spectrum, by its index, whose unmerged orders are here too.

    The name of the instrument of a merged spectrum adds a suffix after "-".
    """
    unmerged = defaultdict(list)
    for each in sorted(observations, key=_date):
        if not each.info.merged:
            unmerged[each.info.instrument.partition("-")[0]].append(each)
    reasons = {}
    for index, each in enumerate(observations):
        others = unmerged[each.info.instrument.partition("-")[0]] if each.info.merged else []
        after = bisect(others, _date(each), key=_date)
        for other in others[max(after - 1, 0) : after + 1]:
            if _same_time(each, other):
                reasons[index] = f"duplicate of {other.info.file} (same time), which is not merged"
    return reasons


def _date(observation: Observation) -> float:
    return observation.info.bjd


def same_time(info: ExposureInfo) -> float:
    """Give the interval in days within which another exposure's time makes it a copy of this one."""
    return min(max((info.exposure_time or 0) / 10, SAME_TIME[0]), SAME_TIME[1]) / SECONDS_PER_DAY


def _same_time(one: Observation, other: Observation) -> bool:
    return abs(one.info.bjd - other.info.bjd) < same_time(one.info)


def _seconds(one: Observation, other: Observation) -> float:
    return abs(one.info.bjd - other.info.bjd) * SECONDS_PER_DAY


def _earlier_twins(group: Sequence[Observation]) -> dict[int, int]:
    """Map the index of each exposure that has the same noise as earlier ones to the index of the latest of those."""
    known = np.array([n for n, each in enumerate(group) if each.noise.sample.size], dtype=int)
    starts = range(0, max(len(known) - MOST_COMPARED // 2, 1), MOST_COMPARED // 2)
    return {n: twin for start in starts for n, twin in _twins_among(group, known[start:][:MOST_COMPARED]).items()}


def _twins_among(group: Sequence[Observation], known: np.ndarray) -> dict[int, int]:
    if len(known) < 2:
        return {}
    samples = np.array([group[n].noise.sample for n in known])
    power = np.sum(samples**2, axis=1)
    difference = -2 * samples @ samples.T
    difference += power[:, None]  # in place, since this table is the largest array of a long series' selection
    difference += power
    difference /= samples.shape[1]
    # Narrow lines and flat-field errors make distinct exposures alike too. So a pair must be far closer than its noise
    # allows, and than either is to the nearest exposure that cannot be a copy.
    noise = np.array([group[n].noise.sample_variance for n in known], dtype=samples.dtype)
    rank, twins = min(MOST_COPIES, len(known) - 1), {}
    distinct = np.array([np.partition(row, rank)[rank] for row in difference])
    for n, row in enumerate(difference):
        both = noise[n] + noise[:n]
        limit = np.clip(SAME_NOISE * np.minimum(distinct[n], distinct[:n]), IDENTICAL * both, SAME_NOISE * both)
        if len(earlier := np.flatnonzero(row[:n] < limit)):
            twins[int(known[n])] = int(known[earlier[-1]])
    return twins


def _overlaps(group: Sequence[Observation]) -> Iterator[Finding]:
    pairs = [
        (one.info.file, other.info.file)
        for one, other in pairwise(group)
        if _seconds(one, other) < OVERLAP * ((one.info.exposure_time or 0) + (other.info.exposure_time or 0)) / 2
    ]
    if pairs:
        yield caution(
            f"some exposures overlap in time ({named([' with '.join(pair) for pair in pairs])}): their times are wrong "
            "or of two kinds, or one is a second reduction or a sum of others, whose photons then count twice; check "
            "the files",
            chain(*pairs),
        )
