"""``stxr validate``."""

from functools import partial

import click

import stxr
from stxr.cli import outputs
from stxr.cli.options import commas, may_overwrite, reads_data, takes_fit


@click.command()
@takes_fit
@reads_data
@click.option(
    "--leave-out", callback=commas, metavar="ID,ID", help="Stations to leave out together. By default each in turn."
)
@click.option("--own-past", is_flag=True, help="Let their climate and earlier values be known.")
@click.option("-o", "--output", metavar="FILE", help="Write the scores, as .csv.")
@may_overwrite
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
    ds = inputs.with_covariates(inputs.dataset(data, stations, read), fitted.context.climate.sites.covariates)
    result = ds.stcov.cross_validate(fitted, leave_out, own_past=own_past)
    outputs.write({output: partial(outputs.write_table, result.scores.reset_index())}, overwrite)
    click.echo(result)
