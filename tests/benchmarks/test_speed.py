from tests.benchmarks.speed import benchmark


def test_the_speed_benchmark_runs_and_scores_its_velocities(tmp_path):
    [row] = benchmark(tmp_path, ["default"], [130], epochs=12, pixels=1024)
    assert 0.4 < row["scatter / photon limit"] < 1.7
