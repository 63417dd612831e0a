"""Keeps the activity scores that matter, and gives them the sign and the meaning of the columns that they follow.

The residuals of real spectra share many series, and most are the instrument's or the air's. A score matters if it is
the clearest one of the star, or if `rv_clean` has it removed. Each instrument's scores are judged by themselves.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from ssof_core.analysis.activity.clean import PROCESS, instruments_of, spans_nights, term_label
from ssof_core.analysis.activity.shared import PREFIX, numbered_scores, score_names
from ssof_core.analysis.significance import CONFIRMED, FALSE_ALARM, FEWEST_TO_COMPARE, sigmas
from ssof_core.data.transit import in_transit
from ssof_core.data.velocities import night_numbers
from ssof_core.results.record import Column
from ssof_core.results.run import Run

# Whether each indicator rises or falls with activity. The chromosphere's come first, since they tell it most surely.
WITH_ACTIVITY = dict.fromkeys(("s_index", "ca_k", "ca_h", "ca_irt2", "halpha", "na_d2", "fwhm", "dlw"), 1)
WITH_ACTIVITY |= {"contrast": -1, "convection": 1, "bis": 1}
MOSTLY = 0.5  # A score is the star's if an indicator, but for its noise, explains this share of its variance.
MOST_NAMED = 3

Choice = dict[str, float]
"""One instrument's scores in their new sequence: the sign that each is given, by its present name."""


def ranked(run: Run) -> Run:
    """Turn the scores so that they rise with activity, and put the star's clearest first for `rv_clean` to model."""
    choices = {}
    for instrument, rows in instruments_of(run):
        names = sorted(_scores(run, rows), key=lambda name: not _is_the_stars(run, rows, name))
        choices[instrument] = {name: _sign(run, rows, name) or 1.0 for name in names}
    return _rearranged(run, choices)


def described(run: Run) -> Run:
    """Drop the scores that do not matter, and note what each of the others follows.

    One that follows no indicator of activity is turned to rise with the velocities, as a plage does.
    """
    choices = dict[str, Choice]()
    for instrument, rows in instruments_of(run):
        label, names = term_label(run, instrument), _scores(run, rows)
        removed = {name: value for name in (*names, *PROCESS) if (value := run.activity_terms.get(label + name))}
        kept = {name: _sign(run, rows, name) is None and removed[name] < 0 for name in names if name in removed}
        if removed.keys() & PROCESS or (run.rotation and run.rotation.instrument == instrument):
            quiet = _out_of_transit(run, rows)
            modelled = next(name for name in names if spans_nights(run.indicators[name].value[quiet], run.bjd[quiet]))
            kept[modelled] = False
        if names and _is_the_stars(run, rows, names[0]):
            kept[names[0]] = False
        choices[instrument] = {name: -1.0 if kept[name] else 1.0 for name in names if name in kept}
    run = _rearranged(run, choices)
    notes = [note for instrument, rows in instruments_of(run) for note in _notes(run, instrument, rows)]
    return run.replace(notes=[*run.notes, *notes])


def named_like(run: Run, stored: Run, old: np.ndarray) -> Run:
    """Keep those of a run's scores that match the scores of a `stored` run, whose exposures are its `old` ones."""
    choices = dict[str, Choice]()
    for instrument, rows in instruments_of(stored):
        choices[instrument] = {}
        for theirs in _scores(stored, rows):
            alike = {
                name: _correlation(stored.indicators[theirs].value[rows], run.indicators[name].value[old][rows])[0]
                for name in score_names(run)
                if name not in choices[instrument]
            }
            if best := max(alike, key=lambda name: abs(alike[name]), default=None):
                choices[instrument][best] = np.copysign(1, alike[best])
    return _rearranged(run, choices)


def _scores(run: Run, rows: np.ndarray) -> list[str]:
    return [name for name in score_names(run) if np.isfinite(run.indicators[name].value[rows]).any()]


def _out_of_transit(run: Run, rows: np.ndarray) -> np.ndarray:
    return rows & ~in_transit(run.config.transit, run.exposures)


def _rearranged(run: Run, choices: Mapping[str, Choice]) -> Run:
    """Number the chosen scores anew, in the columns and among the terms that were removed."""
    old, scores = score_names(run), []
    terms = {term: value for term, value in run.activity_terms.items() if term.rpartition(":")[2] not in old}
    for instrument, rows in instruments_of(run):
        label, own = term_label(run, instrument), []
        for n, (name, sign) in enumerate(choices.get(instrument, {}).items(), 1):
            own.append(np.where(rows, [sign * run.indicators[name].value, run.indicators[name].error], np.nan))
            if label + name in run.activity_terms:
                terms[f"{label}{PREFIX}{n}"] = sign * run.activity_terms[label + name]
        scores.append(own)
    columns = numbered_scores(scores) | {name: column for name, column in run.indicators.items() if name not in old}
    return run.replace(indicators=columns, activity_terms=dict(sorted(terms.items())))


def _is_the_stars(run: Run, rows: np.ndarray, name: str) -> bool:
    """Say whether a score is mostly an indicator of activity, both before and after the conditions are fitted."""
    rows = _out_of_transit(run, rows)
    score, bjd = run.indicators[name].value[rows], run.bjd[rows]
    if night_numbers(bjd).max() >= FEWEST_TO_COMPARE and not spans_nights(score, bjd):
        return False  # It is one flare, or one bad night.
    eras, conditions = _eras(run, rows), _conditions(run, rows)
    # Fitting all the conditions would leave a short series no freedom.
    beside = [conditions[each] for each in _followed(score, conditions, eras)]

    def explains(indicator: Column, *fitted: np.ndarray) -> bool:
        correlation, freedom, variance = _correlation(score, indicator.value[rows], *eras, *fitted)
        if not _is_significant(correlation, freedom, FALSE_ALARM):
            return False
        return correlation**2 > MOSTLY * (1 - np.nanmedian(indicator.error[rows]) ** 2 / variance)

    return any(
        explains(each) and explains(each, *beside) for each in filter(None, map(run.indicators.get, WITH_ACTIVITY))
    )


def _sign(run: Run, rows: np.ndarray, name: str) -> float | None:
    """Give the sign that makes a score rise with the surest indicator of activity that it follows, if there is one."""
    indicators = {each: run.indicators[each].value[rows] for each in WITH_ACTIVITY if each in run.indicators}
    followed = _followed(run.indicators[name].value[rows], indicators, _eras(run, rows))
    return next((float(np.sign(r)) * WITH_ACTIVITY[each] for each, r in followed.items()), None)


def _notes(run: Run, instrument: str, rows: np.ndarray) -> Iterator[str]:
    others = {name: each.value[rows] for name, each in run.indicators.items() if not name.startswith((PREFIX, "rv_"))}
    label, others = term_label(run, instrument), others | _conditions(run, rows)
    for name in _scores(run, rows):
        followed = _followed(run.indicators[name].value[rows], others, _eras(run, rows))
        closest = sorted(followed, key=lambda each: -abs(followed[each]))[:MOST_NAMED]
        clauses = [f"{each} (r = {followed[each]:+.2f})" for each in closest]
        if slope := run.activity_terms.get(label + name):
            clauses.append(f"rv ({slope:+.2g} m/s per unit, which rv_clean has removed)")
        yield f"{label}{name} follows {', '.join(clauses) or 'the rotation' * bool(run.rotation) or 'no other column'}"


def _eras(run: Run, rows: np.ndarray) -> list[np.ndarray]:
    eras = np.array([info.era for info in run.exposures])[rows]
    return [eras == era for era in dict.fromkeys(eras)]


def _conditions(run: Run, rows: np.ndarray) -> dict[str, np.ndarray]:
    """Give the conditions of observing. Light that is added to the star's shows in proportion to 1/snr²."""
    found = {key: np.array([getattr(info, key) for info in run.exposures], float) for key in ("airmass", "berv", "snr")}
    found |= {name: run.indicators[name].value for name in ("water", "oxygen") if name in run.indicators}
    found["1/snr²"] = np.where(found["snr"] > 0, found["snr"], np.nan) ** -2
    return {name: each[rows] for name, each in found.items()}


def _followed(score: np.ndarray, others: Mapping[str, np.ndarray], eras: list[np.ndarray]) -> dict[str, float]:
    """Give the correlations within eras that are significant, allowing for the number of `others`."""
    found = {name: _correlation(score, each, *eras) for name, each in others.items()}
    return {name: r for name, (r, freedom, _) in found.items() if _is_significant(r, freedom, CONFIRMED / len(found))}


def _correlation(first: np.ndarray, second: np.ndarray, *beside: np.ndarray) -> tuple[float, int, float]:
    """Correlate two series after a fit of some others. Also give the degrees of freedom, and the second's variance."""
    every = np.column_stack([first, second, np.ones(len(first)), *beside])
    if len(every := every[np.isfinite(every).all(axis=1)]) < FEWEST_TO_COMPARE or not np.ptp(every[:, :2], 0).all():
        return 0.0, 0, 0.0
    pair, design = every[:, :2], every[:, 2:] / np.maximum(np.abs(every[:, 2:]).max(axis=0), 1e-300)
    fit, _, rank, _ = np.linalg.lstsq(design, pair)
    (ours, both), (_, theirs) = np.cov((pair - design @ fit).T)
    return float(both / max(np.sqrt(ours * theirs), 1e-300)), len(every) - int(rank) - 1, float(theirs)


def _is_significant(correlation: float, freedom: int, chance: float) -> bool:
    return freedom > 0 and correlation**2 * (1 + freedom / sigmas(freedom=freedom, chance=chance) ** 2) > 1
