"""The entry points, each a short list of stages. Start at `run.py`."""
