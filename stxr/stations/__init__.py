"""Station data: readers, coordinates, geometry, the time axis and the climate."""
