from tests.benchmarks.performance import Case, measure


def test_the_benchmark_runs_and_scores_its_velocities(tmp_path):
    over_limit, over_errors, *_ = measure(Case(orders=(130,), epochs=12, pixels=1024), tmp_path)
    assert 0.4 < over_limit < 1.7
    assert 0.4 < over_errors < 1.7
