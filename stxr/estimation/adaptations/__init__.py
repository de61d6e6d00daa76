"""``adapt=``: the ways in which a fit may depart from its model. `combined.py` runs them in turn."""
