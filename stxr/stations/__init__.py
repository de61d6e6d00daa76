"""Station data: sites and their attributes, geometry, the time axis, and the record."""
