from ssof_core import Config, Run, load, recombine
from tests.analysis.combine.test_combine import EXPOSURES, combined, model
from tests.stored.test_formats import FIRST


def run_of(*odd, sound):
    found = combined(*odd, sound=sound)
    blank = {"rejected": [], "checksums": {}, "versions": {}, "config": Config(indicators=())}
    return Run(exposures=EXPOSURES, rv=found.rv, rv_err=found.rv_err, orders=found.orders, warnings=["input"], **blank)


def test_warnings_about_an_earlier_combination_go():
    lone = recombine(run_of({"best": model(9)}, sound=1), reduction="no-features")
    assert any("only one order" in text for text in lone.warnings)
    assert recombine(lone, reduction="best").warnings == ["input"]


def test_those_of_a_version_1_file_are_known_too():
    stored = load(FIRST)
    assert any("only one order" in text for text in stored.combination_warnings)
    assert sorted(recombine(stored).warnings) == sorted(stored.warnings)
