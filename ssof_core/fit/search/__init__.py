"""Choosing the numbers of features (paper, §2.4). Start at `greedy.py`; `fitter.py` fits what it asks for."""
