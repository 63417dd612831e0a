"""Decides which exposures go into the fits, and refuses a set of files that cannot give velocities."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ssof_core.data.config import Config
from ssof_core.data.errors import InputError
from ssof_core.data.results import Rejection
from ssof_core.pipeline.reading import Observation
from ssof_core.pipeline.settings import resolve
from ssof_core.plugin.registry import registry

FEWEST_EPOCHS = 3
ADVISED_EPOCHS = 10
SAME_TIME = 1 / 86_400  # days
REASONS_SHOWN = 3


class Selection(NamedTuple):
    kept: list[Observation]
    """In order of time."""
    configs: dict[str, Config]
    """The resolved config of each instrument."""
    rejected: list[Rejection]
    warnings: list[str]


def select(observations: Sequence[Observation], unread: Sequence[Rejection], config: Config) -> Selection:
    if not observations:
        raise InputError(f"no spectrum could be read from the {len(unread)} file(s):{_examples(unread)}")
    _require_one_target(observations)
    _require_orders(observations, config.orders or ())

    kept: list[Observation] = []
    rejected: list[Rejection] = []
    configs, warnings = {}, []
    for instrument in sorted({each.info.instrument for each in observations}):
        group = [each for each in observations if each.info.instrument == instrument]
        group.sort(key=lambda each: (each.info.bjd, each.info.file))
        resolved = resolve(config, group[0].reader)
        for test in (_duplicates, _odd_sizes):
            group = _without(group, test(group), rejected)
        for name in resolved.prepare.screens:
            if group:
                screen = registry().create("screens", name, resolved.options)
                reasons = screen.reject([each.info for each in group], np.array([each.snr for each in group]))
                group = _without(group, reasons, rejected)
        if len(group) < FEWEST_EPOCHS:
            reason = f"{instrument} has only {len(group)} usable exposure(s)"
            _without(group, dict.fromkeys(range(len(group)), reason), rejected)
            continue
        kept += group
        configs[instrument] = resolved
        warnings += _cautions(instrument, group)

    rejected += unread
    if not kept:
        raise InputError(f"too few epochs: a fit needs at least {FEWEST_EPOCHS} of one instrument{_examples(rejected)}")
    return Selection(sorted(kept, key=lambda each: each.info.bjd), configs, rejected, warnings)


def _without(group: list[Observation], reasons: Mapping[int, str], rejected: list[Rejection]) -> list[Observation]:
    rejected += [Rejection(file=group[index].info.file, reason=reason) for index, reason in reasons.items()]
    return [each for index, each in enumerate(group) if index not in reasons]


def _duplicates(group: Sequence[Observation]) -> dict[int, str]:
    """Copies and second reductions of an exposure, which would count its photons twice."""
    reasons, first = {}, group[0]
    for index, each in enumerate(group[1:], start=1):
        if each.info.bjd - first.info.bjd < SAME_TIME:
            same = "contents" if each.checksum == first.checksum else "time"
            reasons[index] = f"duplicate of {first.info.file} (same {same})"
        else:
            first = each
    return reasons


def _odd_sizes(group: Sequence[Observation]) -> dict[int, str]:
    usual = Counter(each.spool.pixels for each in group).most_common(1)[0][0]
    return {
        index: f"it has {each.spool.pixels} pixels per order where the other exposures have {usual}"
        for index, each in enumerate(group)
        if each.spool.pixels != usual
    }


def _cautions(instrument: str, group: Sequence[Observation]) -> list[str]:
    cautions = [warning for each in group for warning in each.info.warnings]
    if len(group) < ADVISED_EPOCHS:
        cautions.append(
            f"{instrument} has only {len(group)} exposures; with fewer than about {ADVISED_EPOCHS} "
            "the templates are noisy, and star and atmosphere are hard to tell apart"
        )
    if len(eras := Counter(each.info.era for each in group if each.info.era)) > 1:
        counts = ", ".join(f"{count} in era {era}" for era, count in eras.items())
        cautions.append(
            f"the {instrument} exposures span a jump of its zero point ({counts}); "
            "fit an offset for each value of the era column in rv.csv"
        )
    lacking = [each.info.file for each in group if "blaze" not in each.spool.arrays]
    if 0 < len(lacking) < len(group):
        cautions.append(
            f"{len(lacking)} {instrument} exposure(s), such as {lacking[0]}, have no blaze, so none is used"
        )
    return cautions


def _require_one_target(observations: Sequence[Observation]) -> None:
    targets = defaultdict(list)
    for each in observations:
        if name := re.sub(r"[\s_-]", "", each.info.target).casefold():
            targets[name].append(each.info)
    if len(targets) > 1:
        lines = (f"\n  {infos[0].target}: {len(infos)} file(s), such as {infos[0].file}" for infos in targets.values())
        raise InputError(f"the files are of {len(targets)} different targets, and a run takes one:{''.join(lines)}")


def _require_orders(observations: Sequence[Observation], requested: Sequence[int]) -> None:
    present = {order for each in observations for order in each.orders}
    if missing := set(requested) - present:
        raise InputError(f"no file holds order {_ranges(missing)}; the physical orders present are {_ranges(present)}")


def _ranges(orders: Iterable[int]) -> str:
    runs = (
        [order for _, order in run] for _, run in groupby(enumerate(sorted(orders)), lambda pair: pair[1] - pair[0])
    )
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _examples(rejections: Sequence[Rejection]) -> str:
    """The commonest reasons, a line each."""
    files = defaultdict(list)
    for rejection in rejections:
        files[rejection.reason].append(rejection.file)
    shown = sorted(files.items(), key=lambda pair: -len(pair[1]))[:REASONS_SHOWN]
    lines = [f"{names[0]}{f' and {len(names) - 1} more' if names[1:] else ''}: {reason}" for reason, names in shown]
    if others := len(rejections) - sum(len(names) for _, names in shown):
        lines.append(f"and {others} more file(s)")
    return "".join(f"\n  {line}" for line in lines)
