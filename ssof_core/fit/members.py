"""From the inputs of a fit to the members of its problem: named, checked, and cut to what given components cover."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ssof_core.data.errors import OrderError
from ssof_core.fit.inputs import FEWEST_EPOCHS, FEWEST_PIXELS, OrderInput
from ssof_core.model.layout import log_shift
from ssof_core.model.member import Member

# A shared component has to meet continua that were each normalised in their own way, by up to a sextic.
SHARED_CONTINUUM_DEGREE = 7


def members_of(inputs: Sequence[OrderInput]) -> list[Member]:
    stars = [each.star for each in inputs]
    airs = [n if each.air is None else each.air for n, each in enumerate(inputs)]
    members = []
    for each, air in zip(inputs, airs, strict=True):
        given = {kind: known for kind, known in (("stellar", each.stellar), ("telluric", each.telluric)) if known}
        config, model = each.config, each.config.model
        if given or len(inputs) > 1:
            degree = max(model.continuum_degree, SHARED_CONTINUUM_DEGREE)
            config = config.replace(model=model.replace(continuum_degree=degree, fit_continuum=True))
        names = _name("stellar", each.star, stars), _name("telluric", air, airs)
        members.append(Member(each.series, each.lsf, config, *names, given))
    _check_enough_data(members)
    return members


def within_given(members: Sequence[Member], velocity: np.ndarray) -> list[Member]:
    """The members with those pixels masked that lie beyond what a fixed component was measured on."""
    kept, ends = [], np.cumsum([len(member.good) for member in members])
    for member, own in zip(members, np.split(velocity, ends[:-1]), strict=True):
        series = member.series
        for kind, (component, fixed) in member.given.items():
            if fixed and component.covered:
                shift = log_shift(np.log1p(series.z_bary), own)[:, None] if kind == "stellar" else 0
                low, high = np.log(component.covered)
                series = series.masked((member.log_wavelength + shift < low) | (member.log_wavelength + shift > high))
        if not series.good.any():
            raise OrderError("the stored model covers none of its wavelengths")
        kept.append(member if series is member.series else replace(member, series=series))
    return kept


def _name(kind: str, key: str | int, keys: Sequence[str | int]) -> str:
    distinct = list(dict.fromkeys(keys))
    return kind if len(distinct) == 1 else f"{kind}-{distinct.index(key) + 1}"


def _check_enough_data(members: Sequence[Member]) -> None:
    epochs = [int(np.sum(member.good.sum(axis=1) >= FEWEST_PIXELS)) for member in members]
    for member, own in zip(members, epochs, strict=True):
        of_star = sum(count for other, count in zip(members, epochs, strict=True) if other.star == member.star)
        needed = 1 if "stellar" in member.given else FEWEST_EPOCHS
        if own == 0 or of_star < needed:
            raise OrderError(f"only {own} epochs have {FEWEST_PIXELS} usable pixels; {needed} are needed")
