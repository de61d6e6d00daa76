"""Quality control: bad readings and bad stations. `checking.py` has the order of the work."""
