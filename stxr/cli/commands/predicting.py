"""``stxr predict``."""

from functools import partial

import click

import stxr
from stxr.cli import outputs
from stxr.cli.options import commas, may_overwrite, reads_data, takes_fit
from stxr.errors import StxrError, listing


@click.command()
@takes_fit
@reads_data
@click.option("--time", metavar="TIME", help="A time, START/END, or 'last'. By default all times of the data.")
@click.option("--grid", type=float, metavar="KM", help="Predict on a grid with this spacing.")
@click.option("--at", metavar="FILE", help="Predict at the places of a table, a NetCDF file or a DEM.")
@click.option("--variables", callback=commas, metavar="A,B", help="What to write and draw. By default all of the fit.")
@click.option("-o", "--output", metavar="FILE", help="Write the means and standard deviations, as .nc or .csv.")
@click.option("--map", "picture", metavar="FILE", help="Draw them for one time, as .png, .pdf or .svg.")
@may_overwrite
def predict(
    saved: str,
    data: tuple[str, ...],
    stations: str | None,
    read: tuple[str, ...],
    time: str | None,
    grid: float | None,
    at: str | None,
    variables: list[str] | None,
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
      stxr predict fit.nc knmi.txt --time last --at dem.tif -o weather.nc
    """
    from stxr.cli import inputs
    from stxr.stations.layout import read_record
    from stxr.stations.time_selection import select_times

    if output is None and picture is None:
        raise click.UsageError("Give --output, --map or both.")
    if grid is not None and at is not None:
        raise click.UsageError("Give --grid or --at, not both.")
    sources = inputs.files(saved, *data, stations, at)
    outputs.check(output, [".nc", ".csv"], sources, overwrite)
    outputs.check(picture, [".png", ".pdf", ".svg"], sources, overwrite)
    fitted = stxr.load_fit(saved)
    if unknown := [name for name in variables or () if name not in fitted.variables]:
        raise StxrError(f"The fit has no variable {listing(unknown)}. It has {listing(fitted.variables, 30)}.")
    ds = inputs.dataset(data, stations, read)
    when = inputs.times(time, ds.indexes["time"])
    if picture and len(chosen := select_times(read_record(ds, fitted.variables, fitted.context.step)[0], when)[0]) > 1:
        raise StxrError(f"A map shows one time, and {len(chosen):,} are selected. Choose one with --time.")
    targets = (
        inputs.places(at, fitted.context.climate.sites.covariates)
        if at
        else None
        if grid is None
        else ds.stcov.grid(grid)
    )
    result = ds.stcov.predict(fitted, targets, when)
    result = outputs.only(result, variables) if variables else result
    # A lazy result would be computed once for each output.
    result = result.compute() if picture else result
    outputs.write(
        {output: partial(outputs.write_result, result), picture: partial(outputs.write_map, result)}, overwrite
    )
