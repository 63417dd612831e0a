from tests.benchmarks.performance import COSTS, Case, costs, precision

SMALL = Case(orders=(130,), epochs=12, pixels=1024)


def test_the_benchmark_runs_and_scores_its_velocities(tmp_path):
    over_limit, over_errors, *_ = precision(SMALL, tmp_path)
    assert 0.4 < over_limit < 1.7
    assert 0.4 < over_errors < 1.7


def test_the_benchmark_runs_each_command_that_it_times(tmp_path):
    assert len(costs(SMALL, tmp_path)) == len(COSTS)
    assert len((tmp_path / "one" / "rv.csv").read_text().splitlines()) == 2
