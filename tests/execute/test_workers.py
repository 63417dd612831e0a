import os

import pytest

from ssof_core import InputError
from ssof_core.execute.process import one_thread_environment
from ssof_core.execute.workers import WorkerDied, Workers


def test_one_worker_is_this_process_only_if_it_keeps_to_one_thread(monkeypatch):
    monkeypatch.setenv("PJRT_NPROC", "8")
    with Workers(1) as workers:
        assert workers.call(os.getenv, "PJRT_NPROC") == "1"
    for name, value in one_thread_environment().items():
        monkeypatch.setenv(name, value)
    with Workers(1) as workers:
        assert workers.call(os.getpid) == os.getpid()


def test_a_pool_bounds_its_tasks_and_outlives_a_dead_worker():
    def square(number):
        if number == 3:
            os._exit(1)
        return number**2

    def refuse():
        raise InputError("no")

    results, in_flight = {}, []

    def tasks():
        for number in range(8):
            in_flight.append(number + 1 - len(results))
            yield number, (number,)

    with Workers(2) as workers:
        for key, result in workers.map(square, tasks()):
            results[key] = result
        assert workers.call(os.getpid) != os.getpid()
        assert workers.call(os.getenv, "OPENBLAS_NUM_THREADS") == "1"
        with pytest.raises(InputError, match="no"):
            workers.call(refuse)
    assert isinstance(results.pop(3), WorkerDied)
    assert results == {number: number**2 for number in range(8) if number != 3}
    assert max(in_flight) == 3
