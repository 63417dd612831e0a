"""The settings of a run: their model, recipes, files and reference page. Start at `model.py`."""
