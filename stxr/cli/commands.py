"""The commands and their flags. Each takes arguments, calls the accessor, and writes the result."""

from collections.abc import Callable
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import click
import xarray as xr

import stxr
from stxr.cli import outputs
from stxr.cli.messages import Program
from stxr.errors import StxrError, listing, warn


def _commas(context: click.Context, option: click.Parameter, text: str | None) -> list[str] | None:
    return None if text is None else [item.strip() for item in text.split(",")]


def _adaptations(context: click.Context, option: click.Parameter, text: str | None) -> list[str] | bool | None:
    switches = {"all": True, "true": True, "none": False, "false": False}
    return switches.get((text or "").strip().lower(), _commas(context, option, text))


def _reads_data(command: Callable) -> Callable:
    for option in [
        click.option(
            "--read",
            multiple=True,
            metavar="KEY=VALUE",
            help="An option of the reader, such as date_format=dmy or columns=station=Code. May be repeated.",
        ),
        click.option("--stations", metavar="FILE", help="A table of ids and positions, for data that lack them."),
        click.argument("data", nargs=-1, required=True),
    ]:
        command = option(command)
    return command


def _only(result: xr.Dataset, variables: list[str]) -> xr.Dataset:
    """The prediction of some variables, which are data variables or labels along a dimension of one array."""
    if variables[0] not in result.data_vars:
        return result.sel({next(dim for dim, labels in result.indexes.items() if variables[0] in labels): variables})
    return result[[*(name + end for name in variables for end in ("", "_std")), *result.coords]]


_takes_fit = click.argument("saved", metavar="FIT")
_overwrite = click.option("--overwrite", is_flag=True, help="Replace an output that exists.")


@click.group("stxr", cls=Program, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="stxr")
def main() -> None:
    """Fit space-time covariance models to weather-station data, and predict with them.

    \b
    Example:
      stxr describe knmi.txt
      stxr fit knmi.txt --variables TG,UG -o fit.nc
      stxr predict fit.nc knmi.txt --time 2020-07-31 --grid 2 --map map.png
    """


@main.command()
@_reads_data
def describe(data: tuple[str, ...], stations: str | None, read: tuple[str, ...]) -> None:
    """Show what data files hold, and how they were read.

    DATA are tables, NetCDF files or Zarr stores, or globs of them.

    \b
    Example:
      stxr describe produkt_*.txt --stations list.txt
    """
    from stxr.cli import description, inputs

    click.echo(description.description(inputs.dataset(data, stations, read)))


@main.command()
@_reads_data
@click.option("--variables", callback=_commas, metavar="A,B", help="What to fit. By default all: see 'stxr describe'.")
@click.option("--model", metavar="TEXT", help="See 'stxr models'. By default 'temporal + matern + local'.")
@click.option("--method", metavar="NAME", help="The likelihood: conditional (the default), pairwise or full.")
@click.option("--window", callback=_commas, metavar="KM,STEPS", help="Such as 500,2 or 500km,2D. By default chosen.")
@click.option(
    "--standardize",
    type=click.Choice(["auto", "station", "none"]),
    default="auto",
    help="Remove each station's climate with its cycles (auto, the default), without them, or not at all.",
)
@click.option(
    "--transform",
    multiple=True,
    metavar="VARIABLE=NAME",
    help="sqrt, log, normal_scores or logit,LOW,HIGH. May be repeated.",
)
@click.option(
    "--adapt",
    callback=_adaptations,
    metavar="NAMES",
    help="all, none, or names such as terrain. By default all, unless --model or --standardize is given.",
)
@click.option("--covariates", callback=_commas, metavar="A,B", help="Further attributes that the climate may follow.")
@click.option("-o", "--output", metavar="FILE", help="Save the fit, as .nc.")
@_overwrite
def fit(
    data: tuple[str, ...],
    stations: str | None,
    read: tuple[str, ...],
    standardize: str,
    transform: tuple[str, ...],
    output: str | None,
    overwrite: bool,
    **given: Any,
) -> None:
    """Fit a model to DATA, and print its parameters.

    \b
    Example:
      stxr fit knmi.txt --variables TG,RH --transform RH=sqrt -o fit.nc
    """
    from stxr.cli import inputs

    outputs.check(output, [".nc"], inputs.files(*data, stations), overwrite)
    options = {name: value for name, value in given.items() if value is not None}
    options |= {"standardize": standardize != "none" and standardize, "transform": inputs.transforms(transform)}
    fitted = inputs.dataset(data, stations, read).stcov.fit(**options)
    outputs.write({output: fitted.save}, overwrite)
    click.echo(fitted)


@main.command()
@_takes_fit
@_reads_data
@click.option("--time", metavar="TIME", help="A time, START/END, or 'last'. By default all times of the data.")
@click.option("--grid", type=float, metavar="KM", help="Predict on a grid with this spacing.")
@click.option("--at", metavar="FILE", help="Predict at the places of a table, a NetCDF file or a DEM.")
@click.option("--variables", callback=_commas, metavar="A,B", help="What to write and draw. By default all of the fit.")
@click.option("-o", "--output", metavar="FILE", help="Write the means and standard deviations, as .nc or .csv.")
@click.option("--map", "picture", metavar="FILE", help="Draw them for one time, as .png, .pdf or .svg.")
@_overwrite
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
    result = _only(result, variables) if variables else result
    # A lazy result would be computed once for each output.
    result = result.compute() if picture else result
    outputs.write(
        {output: partial(outputs.write_result, result), picture: partial(outputs.write_map, result)}, overwrite
    )


@main.command()
@_takes_fit
@_reads_data
@click.option(
    "--leave-out", callback=_commas, metavar="ID,ID", help="Stations to leave out together. By default each in turn."
)
@click.option("--own-past", is_flag=True, help="Let their climate and earlier values be known.")
@click.option("-o", "--output", metavar="FILE", help="Write the scores, as .csv.")
@_overwrite
def validate(
    saved: str,
    data: tuple[str, ...],
    stations: str | None,
    read: tuple[str, ...],
    leave_out: list[str] | None,
    own_past: bool,
    output: str | None,
    overwrite: bool,
) -> None:
    """Score a saved FIT by predicting stations from the others.

    \b
    Example:
      stxr validate fit.nc knmi.txt -o scores.csv
    """
    from stxr.cli import inputs

    outputs.check(output, [".csv"], inputs.files(saved, *data, stations), overwrite)
    fitted = stxr.load_fit(saved)
    result = inputs.dataset(data, stations, read).stcov.cross_validate(fitted, leave_out, own_past=own_past)
    outputs.write({output: partial(outputs.write_table, result.scores.reset_index())}, overwrite)
    click.echo(result)


@main.command()
def models() -> None:
    """List the models, plugins too, with their parameters.

    Names add up and nest, and a parameter that you give is fixed.

    \b
    Example:
      stxr models
      stxr fit knmi.txt --model 'temporal + advected(matern(b=0))'
    """
    from stxr.models.model import parameters_of
    from stxr.models.registry import family
    from stxr.models.wrappers import Wrapper

    for name in stxr.list_models():
        try:
            cls = family(name)
        except StxrError as error:
            warn(str(error))
        else:
            click.echo(f"{name}({', '.join(['MODEL'] * issubclass(cls, Wrapper) + list(parameters_of(cls)))})")


@main.command()
def demo() -> None:
    """Fit simulated data, and draw a map in the current folder.

    \b
    Example:
      stxr demo
    """
    names = (Path("stxr-demo.png" if k == 1 else f"stxr-demo-{k}.png") for k in count(1))
    picture = next(name for name in names if not (name.exists() or name.is_symlink()))
    outputs.check(str(picture), [".png"], [], overwrite=False)
    ds = stxr.tutorial.western_france()
    click.echo(f"{ds.attrs['title']}. These data are simulated, not measured.\n")
    fitted = ds.stcov.fit()
    click.echo(f"{fitted}\n")
    field = ds.stcov.predict(fitted, ds.stcov.grid(5), "2012-01-15")
    outputs.write({picture: partial(outputs.write_map, _only(field, ["temperature"]))}, False)
