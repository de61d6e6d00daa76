"""From files as people have them to a Dataset on (station, time).

A table passes through `sources` (bytes), `tables` (cells under a header), `records` (ids, times and
numbers) and `assembly` (arrays). NetCDF and Zarr pass through `cf`. `merging` joins the results.
"""

from stxr.reading.opening import open_stations

__all__ = ["open_stations"]
