"""From files to a stored run: settings, reading, selection, workers and the order of it all."""
