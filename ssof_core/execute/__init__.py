"""Having the work done: tasks, workers, the cluster and checkpoints. Start at `schedule.py`, then `task.py`."""
