"""Finding and opening files. Start at `source.py`, which is a file as a reader sees it."""
