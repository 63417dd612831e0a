"""Order numbers that do not match the wavelengths. Rows at one wavelength are one order, whatever the files say."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ssof_core.results.findings import Finding, caution, named
from ssof_core.select.observation import Observation

SAME_ORDER = 1e-3  # in ln λ: more than air and the Earth's motion make together, and under a fifth of any order's step
GRATING_TOLERANCE = 0.1  # of the order number; a real grating's mλ drifts a little from order to order


def renumber(group: Sequence[Observation]) -> tuple[list[Observation], dict[int, str], list[Finding]]:
    """The exposures with the numbers that most give each wavelength, the reason against each where that cannot be
    done, and the findings."""
    kept, reasons, changed = [], {}, []
    for index, (each, usual) in enumerate(zip(group, _usual_numbers(group), strict=True)):
        shifts = {new - old for old, new in usual.items()} - {0}
        if len(set(usual.values())) < len(usual) and len(shifts) == 1:  # it has an end order that the others lack
            usual = {old: old + min(shifts) for old in usual}
        if len(set(usual.values())) < len(usual) or min(usual.values(), default=0) < 0:
            reasons[index] = "its order numbers do not match its wavelengths as the other exposures' do"
        elif shifts:
            changed.append(each.info.file)
            each = _with_numbers(each, usual)
        kept.append(each)
    findings = list(_against_grating(kept[0]))
    if changed:
        text = f"the order numbers of {named(changed)} did not match their wavelengths as in the other exposures"
        findings.append(caution(f"{text}, and were changed to agree; correct the files"))
    if reasons:
        text = f"the order numbers of {named([group[index].info.file for index in reasons])} do not match"
        findings.append(caution(f"{text} their wavelengths, so they are left out; correct the files"))
    return kept, reasons, findings


def _usual_numbers(group: Sequence[Observation]) -> list[dict[int, int]]:
    rows = sorted((centre, n, order) for n, each in enumerate(group) for order, centre in each.frame.centres.items())
    usual = [{order: order for order in each.frame.centres} for each in group]
    breaks = np.flatnonzero(np.diff(np.log([row[0] for row in rows])) > SAME_ORDER) + 1
    for alike in np.split(np.array([row[1:] for row in rows], dtype=int).reshape(-1, 2), breaks):
        files, orders = alike.T.tolist()
        # A file that has two numbers at one wavelength means something else by them.
        if files and len(set(files)) == len(files):
            votes = Counter(orders)
            best = max(sorted(votes), key=votes.__getitem__)
            for n, order in zip(files, orders, strict=True):
                usual[n][order] = best
    return usual


def _with_numbers(each: Observation, numbers: dict[int, int]) -> Observation:
    return each.renamed({key: (numbers[key[0]], key[1]) for key in each.spans})._replace(
        orders=frozenset(numbers.values()),
        frame=each.frame._replace(centres={numbers[old]: centre for old, centre in each.frame.centres.items()}),
        noise=each.noise._replace(ratios={(numbers[old], n): ratio for (old, n), ratio in each.noise.ratios.items()}),
    )


def _against_grating(each: Observation) -> Iterator[Finding]:
    """mλ is the same at the middle of every order."""
    if not each.info.physical_orders or len(each.frame.centres) < 2:
        return
    orders, centre = np.array(sorted(each.frame.centres.items())).T
    with np.errstate(divide="ignore"):  # two orders at one wavelength fit no grating
        excess = np.median(np.diff(orders) * centre[1:] / -np.diff(centre) - orders[:-1])
    if not abs(excess) <= GRATING_TOLERANCE * np.median(orders):
        yield caution(
            f"the {each.info.instrument} order numbers do not follow from the wavelengths by the grating equation; the "
            "velocities do not depend on them, but --orders and LSF files do, so give the physical orders"
        )
