"""``stxr predict``."""

from functools import partial
from pathlib import Path
from typing import Any

import click
import xarray as xr

import stxr
from stxr.cli import outputs
from stxr.cli.options import commas, may_overwrite, numbers, reads_data, takes_fit
from stxr.errors import StxrError, listing


@click.command()
@takes_fit
@reads_data
@click.option("--time", metavar="TIME", help="A time, START/END, or 'last'. By default all times of the data.")
@click.option("--grid", type=float, metavar="KM", help="Predict on a grid with this spacing.")
@click.option("--crs", metavar="CRS", help="The CRS of --grid, such as EPSG:32633. By default the stations'.")
@click.option("--at", metavar="FILE", help="Predict at the places of a table, a GIS or NetCDF file, or a DEM.")
@click.option("--variables", callback=commas, metavar="A,B", help="What to write and draw. By default all of the fit.")
@click.option("--quantiles", callback=numbers, metavar="P,P", help="Also write these quantiles, such as 0.05,0.95.")
@click.option(
    "--exceed",
    multiple=True,
    metavar="VARIABLE=1,20",
    help="Also write the probabilities of at least these values. May be repeated.",
)
@click.option("-o", "--output", metavar="FILE", help="Write the result, as .nc, .csv, .tif or .zarr.")
@click.option("--map", "picture", metavar="FILE", help="Draw them for one time, as .png, .pdf or .svg.")
@may_overwrite
def predict(
    saved: str,
    data: tuple[str, ...],
    stations: str | None,
    read: tuple[str, ...],
    time: str | None,
    grid: float | None,
    crs: str | None,
    at: str | None,
    variables: list[str] | None,
    quantiles: list[float] | None,
    exceed: tuple[str, ...],
    output: str | None,
    picture: str | None,
    overwrite: bool,
) -> None:
    """Predict from DATA with a saved FIT, to a file or a map.

    Without --grid or --at, it predicts at the stations.

    \b
    Example:
      stxr predict fit.nc knmi.txt --time 2020-07-31 --grid 2 --map map.png
      stxr predict fit.nc knmi.txt --at farms.csv -o farms_weather.csv
      stxr predict fit.nc knmi.txt --time last --at dem.tif -o weather.tif
    """
    from stxr.cli import inputs
    from stxr.stations.layout import read_record
    from stxr.stations.time_selection import select_times

    if output is None and picture is None:
        raise click.UsageError("Give --output, --map or both.")
    if grid is not None and at is not None:
        raise click.UsageError("Give --grid or --at, not both.")
    if output is None and (quantiles or exceed):
        raise click.UsageError("--quantiles and --exceed are written to a file, and not drawn. Give --output.")
    if crs is not None and grid is None:
        raise click.UsageError("--crs is that of --grid. Give both, or leave it out.")
    sources = inputs.files(saved, *data, stations, at)
    outputs.check(output, outputs.RESULT_FORMATS, sources, overwrite)
    outputs.check(picture, [".png", ".pdf", ".svg"], sources, overwrite)
    fitted = stxr.load_fit(saved)
    if unknown := [name for name in variables or () if name not in fitted.variables]:
        raise StxrError(f"The fit has no variable {listing(unknown)}. It has {listing(fitted.variables, 30)}.")
    thresholds = inputs.thresholds(exceed)
    if variables and (unwritten := [name for name in thresholds or () if name not in variables]):
        raise click.UsageError(f"--exceed names {listing(unwritten)}, which --variables leaves out. Add it there.")
    ds = inputs.with_covariates(inputs.dataset(data, stations, read), fitted.context.climate.sites.covariates)
    when = inputs.times(time, ds.indexes["time"])
    if picture and len(chosen := select_times(read_record(ds, fitted.variables, fitted.context.step)[0], when)[0]) > 1:
        raise StxrError(f"A map shows one time, and {len(chosen):,} are selected. Choose one with --time.")
    targets = (
        inputs.places(at, fitted.context.climate.sites.covariates)
        if at
        else None
        if grid is None
        else ds.stcov.grid(grid, crs=crs)
    )
    if output and Path(output).suffix.lower() in outputs.GEOTIFF:
        targets = _for_geotiff(targets, is_own_grid=grid is not None)
    result = ds.stcov.predict(fitted, targets, when, quantiles=quantiles, exceed=thresholds)
    result = outputs.only(result, variables) if variables else result
    # A lazy result would be computed once for each output.
    result = result.compute() if picture else result
    outputs.write(
        {output: partial(outputs.write_result, result), picture: partial(outputs.write_map, result)}, overwrite
    )


def _for_geotiff(targets: Any, is_own_grid: bool) -> Any:
    """Refuse points before the work is done. A grid of our own gets north at the top, as GIS programs expect."""
    if not isinstance(targets, xr.Dataset) or len(targets.dims) < 2:
        raise StxrError("A GeoTIFF holds a regular grid. Give --grid, or a raster as --at; or write .nc or .csv.")
    return targets.isel({"lat" if "lat" in targets.dims else "y": slice(None, None, -1)}) if is_own_grid else targets
