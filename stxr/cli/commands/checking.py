"""``stxr check``."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

import stxr
from stxr.cli import outputs
from stxr.cli.options import commas, may_overwrite, reads_data

_FORMATS = [".nc", ".csv", ".zarr"]


@click.command()
@reads_data
@click.option("--fit", "saved", metavar="FIT", help="A saved fit of trusted data. By default the check makes its own.")
@click.option("--variables", callback=commas, metavar="A,B", help="Those to check. By default the fit's, or else all.")
@click.option("--false-alarms", type=float, metavar="RATE", help="The share of good readings flagged, such as 0.001.")
@click.option("-o", "--output", metavar="FILE", help="Write the data less what is flagged, as .nc, .csv or .zarr.")
@click.option("--flags", metavar="FILE", help="Write the flags, as .nc, .csv or .zarr.")
@click.option("--findings", metavar="FILE", help="Write the findings about stations, as .csv.")
@click.option("--map", "picture", metavar="FILE", help="Draw the findings and one series, as .png, .pdf or .svg.")
@may_overwrite
def check(
    data: tuple[str, ...],
    stations: str | None,
    read: tuple[str, ...],
    saved: str | None,
    variables: list[str] | None,
    false_alarms: float | None,
    output: str | None,
    flags: str | None,
    findings: str | None,
    picture: str | None,
    overwrite: bool,
) -> None:
    """Find bad readings and bad stations in DATA.

    \b
    Example:
      stxr check knmi.txt --variables TG,UG -o cleaned.nc --findings findings.csv
    """
    from stxr.cli import inputs

    sources = inputs.files(saved, *data, stations)
    wanted = [(output, _FORMATS), (flags, _FORMATS), (findings, [".csv"]), (picture, [".png", ".pdf", ".svg"])]
    for path, suffixes in wanted:
        outputs.check(path, suffixes, sources, overwrite)
    places = [Path(path).expanduser().resolve() for path, _ in wanted if path is not None]
    if len(set(places)) < len(places):
        raise click.UsageError("Give -o, --flags and --findings each a file of its own.")

    fitted = None if saved is None else stxr.load_fit(saved)
    covariates = () if fitted is None else fitted.context.climate.sites.covariates
    ds = inputs.dataset(data, stations, read)
    options: dict[str, Any] = {} if false_alarms is None else {"false_alarms": false_alarms}
    result = inputs.with_covariates(ds, covariates).stcov.check(fitted, variables=variables, **options)
    click.echo(result)
    writers: dict[str | None, Callable[[Path], object]] = {
        # Asking for the cleaned data warns of what is still in them, so they are asked for only if wanted.
        output: lambda path: outputs.write_result(result.cleaned, path),
        flags: partial(outputs.write_result, result.flags),
        findings: partial(outputs.write_table, result.stations),
        picture: partial(outputs.write_figure, lambda: ds.stcov.plot.check(result)),
    }
    outputs.write(writers, overwrite)
