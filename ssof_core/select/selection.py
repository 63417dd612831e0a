"""Decides which exposures go into the fits, and refuses a set of files that cannot give velocities."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ssof_core.config.model import Config
from ssof_core.data.errors import InputError, by_reason, order_ranges
from ssof_core.data.exposure import ExposureInfo
from ssof_core.data.series import FEWEST_EPOCHS
from ssof_core.plugin.registry import registry
from ssof_core.plugin.settings import resolve
from ssof_core.results.findings import Finding, as_warnings, caution, rows_of, skipped
from ssof_core.results.record import Rejection
from ssof_core.select.duplicates import duplicates, merged_copies
from ssof_core.select.frames import frame_findings
from ssof_core.select.observation import Observation
from ssof_core.select.order_numbers import renumber
from ssof_core.select.secular import with_catalogue
from ssof_core.select.targets import alias_hints, by_star, has_position, misplaced, name_of, star_key, star_list
from ssof_core.select.variances import judge_variances

ADVISED_EPOCHS = 10  # A template from n exposures holds 1/n of one's variance, which is a tenth here.
TOO_FEW = (
    "{} has only {} exposures; with fewer than about {} the templates are noisy, and star and atmosphere are hard to "
    "tell apart"
)
# The checks that need the pixels or decide what is fitted, each with what holds where it passes.
CHECKS = {
    "target": "no file points far from the others",
    "duplicates": "no exposure that is kept comes twice or overlaps another",
    "order-numbers": "the order numbers match the wavelengths",
    "variances": "no variance is far from the noise that the spectra show",
    "wavelength-frame": "nothing shows the wavelengths to be in air or in the barycentric frame",
    "exposures": "there are enough exposures",
}


class Selection(NamedTuple):
    kept: list[Observation]
    """The exposures that go into the fits, in order of time."""
    configs: dict[str, Config]
    """The resolved config of each instrument."""
    rejected: list[Rejection]
    findings: list[Finding]
    """What the `CHECKS` found while selecting. The property `checks` adds a row for each that passed."""
    warnings: list[str]
    """Warnings about the settings."""

    @property
    def checks(self) -> list[Finding]:
        by_name = {name: [each for each in self.findings if each.check == name] for name in CHECKS}
        return [row for name, found in by_name.items() for row in rows_of(name, found, CHECKS[name])]

    @property
    def exposures(self) -> list[ExposureInfo]:
        return [each.info for each in self.kept]

    def overall(self, given: Config) -> Config:
        """Give the config of the run as a whole. No one instrument's defaults speak for a run of several."""
        first, *others = self.configs.values()
        return first if all(other == first for other in others) else resolve(given)


def select(
    observations: Sequence[Observation], unread: Sequence[Rejection], config: Config, fewest: int = FEWEST_EPOCHS
) -> Selection:
    if not observations:
        raise InputError(f"no spectrum could be read from the {len(unread)} file(s):{_examples(unread)}")
    star, others, notes = _choose_star(observations, config.target)
    _require_orders(star, config.orders or ())
    kept, configs, rejected, findings, warnings = sift(star, config, fewest)
    rejected += [*unread, *others]
    if not kept:
        raise InputError(f"too few epochs: a fit needs at least {fewest} of one instrument{_examples(rejected)}")
    return Selection(kept, configs, rejected, findings, notes + warnings)


def sift(star: list[Observation], config: Config, fewest: int = FEWEST_EPOCHS) -> Selection:
    """Judge the exposures of one star. It may be that none is kept."""
    kept: list[Observation] = []
    rejected: list[Rejection] = []
    configs = {}
    elsewhere, doubts = misplaced([each.info for each in star])
    findings = _of("target", map(caution, doubts))
    if not any(has_position(each.info) for each in star):
        findings += _of("target", [skipped("the files give no fixed position")])
    observations = _without(star, elsewhere, rejected)
    observations = _without(observations, merged_copies(observations), rejected)
    for instrument in sorted({each.info.instrument for each in observations}):
        group = [each for each in observations if each.info.instrument == instrument]
        group.sort(key=lambda each: (each.info.bjd, each.info.file))
        resolved = resolve(config, group[0].reader)
        reasons, found = duplicates(group)
        group = _without(group, reasons, rejected)
        findings += _of("duplicates", found)
        group = _without(group, _odd_sizes(group), rejected)
        for name in resolved.prepare.screens:
            if group:
                screen = registry().create("screens", name, resolved.options)
                infos = [each.info for each in group]
                group = _without(group, screen.reject(infos, np.array([info.snr for info in infos])), rejected)
        for name, test in (("order-numbers", renumber), ("variances", judge_variances)):
            if group:
                group, reasons, found = test(group)
                group = _without(group, reasons, rejected)
                findings += _of(name, found)
        if resolved.orders:  # a row whose number has changed may be of an order that was not asked for
            group = [each.renamed({key: key for key in each.spans if key[0] in resolved.orders}) for each in group]
        if len(group) < fewest:
            reason = f"{instrument} has only {len(group)} usable exposure(s)"
            _without(group, dict.fromkeys(range(len(group)), reason), rejected)
            continue
        kept += group
        configs[instrument] = resolved
        if fewest > 1 and len(group) < ADVISED_EPOCHS:  # Exposures that are only measured make no templates.
            findings += _of("exposures", [caution(TOO_FEW.format(instrument, len(group), ADVISED_EPOCHS))])
        findings += _of("wavelength-frame", frame_findings(instrument, {each.info.file: each.frame for each in group}))
    kept = with_catalogue(sorted(kept, key=lambda each: each.info.bjd), config.parallax)
    return Selection(kept, configs, rejected, findings, [])


def _of(check: str, findings: Iterable[Finding]) -> list[Finding]:
    return [each.replace(check=check) for each in findings]


def _without(group: list[Observation], reasons: Mapping[int, str], rejected: list[Rejection]) -> list[Observation]:
    rejected += [Rejection(file=group[index].info.file, reason=reason) for index, reason in reasons.items()]
    return [each for index, each in enumerate(group) if index not in reasons]


def _odd_sizes(group: Sequence[Observation]) -> dict[int, str]:
    """Give the reason to reject each exposure, by its index, whose orders are not of the usual size or kind."""
    sizes = ["a merged spectrum" if each.info.merged else f"{each.pixels} pixels per order" for each in group]
    usual = Counter(sizes).most_common(1)[0][0]
    return {
        index: f"it has {size} where the other exposures have {usual}"
        for index, size in enumerate(sizes)
        if size != usual
    }


def _choose_star(
    observations: Sequence[Observation], names: Sequence[str]
) -> tuple[list[Observation], list[Rejection], list[str]]:
    """Choose the star with these names, or the only one. Return its exposures, the other files and warnings."""
    infos = [each.info for each in observations]
    stars = by_star(infos)
    if not names:
        if len(stars) > 1:
            hints = "".join(f"\n{hint}" for hint in alias_hints(infos))
            raise InputError(
                f"the files are of {len(stars.keys() - {''})} different targets, and a run takes one; "
                f"choose it with --target NAME:{star_list(infos)}{hints}"
            )
        return list(observations), [], []
    wanted = set(map(star_key, names)) - {""}
    if not wanted & stars.keys():
        raise InputError(f"no file is of the target {' or '.join(names)}; the targets are:{star_list(infos)}")
    if stars.keys() - {""} <= wanted:
        wanted.add("")
    reasons = {
        index: f"it is of another target, {infos[indices[0]].target}" if key else "it names no target"
        for key, indices in stars.items()
        for index in indices
        if key not in wanted
    }
    others: list[Rejection] = []
    warnings = [f"no file is of the target {name}" for name in names if star_key(name) not in stars]
    return _without(list(observations), reasons, others), others, warnings


def _require_orders(observations: Sequence[Observation], requested: Sequence[int]) -> None:
    present = {order for each in observations for order in each.orders}
    if missing := set(requested) - present:
        raise InputError(
            f"no file holds order {order_ranges(missing)}; the physical orders present are {order_ranges(present)}"
        )


def _examples(rejections: Sequence[Rejection]) -> str:
    """List the commonest reasons for rejection, on a line each."""
    return "\n".join(["", *by_reason(((each.file, each.reason) for each in rejections), more="and more")])


def select_stars(
    observations: list[Observation], unread: list[Rejection], config: Config
) -> tuple[Selection, list[str]]:
    """Select each star's exposures as for a run of its own. Return them all, and the name of each one's star."""
    found = by_star([each.info for each in observations])
    wanted = [key for key in found if key and (not config.target or key in map(star_key, config.target))]
    if len(found) < 2 or not wanted:
        only = select(observations, unread, config)
        return only, [name_of([each.info for each in only.kept])] * len(only.kept)

    whole, stars = Selection([], {}, list(unread), [], []), []
    for key, indices in sorted(found.items()):
        own = [observations[index] for index in indices]
        name = name_of([each.info for each in own])
        try:
            if key not in wanted:
                raise InputError(f"it is of another target, {name}" if key else "it names no target")
            star = select(own, [], config.replace(target=()))
        except InputError as error:
            whole.rejected.extend(Rejection(file=each.info.file, reason=str(error).splitlines()[0]) for each in own)
            continue
        whole.kept.extend(star.kept)
        whole.configs.update(star.configs)
        whole.rejected.extend(star.rejected)
        whole.warnings.extend(f"{name}: {warning}" for warning in [*as_warnings(star.findings), *star.warnings])
        stars += [name] * len(star.kept)
    if not stars:
        raise InputError(f"no star can be used; {whole.rejected[-1].file}: {whole.rejected[-1].reason}")
    return whole, stars
