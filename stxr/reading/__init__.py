"""From files as people have them to a Dataset on (station, time).

A table passes through `archives` (bytes), `tables` (cells under a header), `survey` (what each column is for),
`long_tables` or `wide_tables` (records of ids, times and numbers) and `assembly` (arrays). The lines above its
header are read by `preamble` and `legend`. NetCDF and Zarr pass through `cf`. `merging` joins the results, and
`steps` gives the stations one time axis.
"""

from stxr.reading.opening import open_stations

__all__ = ["open_stations"]
