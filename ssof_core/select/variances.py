"""Compares the stated variances with the noise that the spectra show."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ssof_core.data.errors import order_ranges
from ssof_core.results.findings import Finding, caution, failure, named
from ssof_core.select.observation import Observation, OrderKey

# Factors on the standard deviation. Narrow lines at high S/N and an extraction's smoothing each make up to 3.
# The residuals of the fit give a finer test.
WRONG_SCALE = 5.0
ADVICE = "the variance must be the square of the error, in the unit of the flux"


def judge_variances(group: Sequence[Observation]) -> tuple[list[Observation], dict[int, str], list[Finding]]:
    """The exposures without the orders that would outweigh all others, the reason against each that has none left,
    and the findings."""
    ratios: dict[OrderKey, list[float]] = defaultdict(list)
    for each in group:
        for key, ratio in each.noise.ratios.items():
            ratios[key].append(ratio)
    if not ratios:
        return list(group), {}, []
    usual = {key: np.sort(values)[len(values) // 2] for key, values in ratios.items()}
    kept, reasons, overweight, off_scale = [], {}, {}, {}
    for index, each in enumerate(group):
        own = each.noise.ratios
        # Resampling can smooth away nearly all noise on this scale, and more in some exposures than in others.
        floor = 1.0 if each.info.resampled else 0.0
        bad = {key for key, ratio in own.items() if ratio > WRONG_SCALE * max(usual[key], floor)}
        if 2 * len(bad) > len(own):
            factor = np.median([own[key] / usual[key] for key in bad]) ** 2
            reasons[index] = f"its variances are {factor:.2g} times too small beside the other exposures'"
            overweight[each.info.file] = {order for order, _ in bad}
        elif fitted := {key[0] for key in bad if key in each.spans or not each.spans}:
            overweight[each.info.file] = fitted
        if index not in reasons and own and not each.info.variance_estimated:
            typical = float(np.median(list(own.values())))
            if not 1 / WRONG_SCALE < max(typical, floor) < WRONG_SCALE:
                off_scale[each.info.file] = typical
        kept.append(each.renamed({key: key for key in each.spans if key not in bad}) if bad else each)

    findings = []
    if overweight:
        findings.append(
            caution(
                f"the variance of {named(list(overweight))} is far too small in order "
                f"{order_ranges(set().union(*overweight.values()))}, and would outweigh all other exposures; "
                "those rows are left out"
            )
        )
    for word, sign in (("large", -1), ("small", 1)):
        if files := [file for file, ratio in off_scale.items() if sign * (ratio - 1) > 0]:
            factor = np.median([off_scale[file] for file in files]) ** (2 * sign)
            which = f"every {group[0].info.instrument} exposure" if len(files) == len(group) > 1 else named(files)
            findings.append(
                (failure if 2 * len(files) >= len(group) else caution)(
                    f"the variances of {which} are about {factor:.2g} times too {word} for the noise from pixel to "
                    f"pixel, unless the spectra were {'smoothed' if sign < 0 else 'undersampled'}; {ADVICE}"
                )
            )
    return kept, reasons, findings
