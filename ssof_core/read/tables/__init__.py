"""Text tables as people save them. Start at `text.py`; the others work out what the columns mean."""
