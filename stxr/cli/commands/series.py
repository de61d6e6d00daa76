"""``stxr fill`` and ``stxr simulate``."""

from functools import partial

import click

import stxr
from stxr.cli import outputs
from stxr.cli.options import may_overwrite, reads_data, takes_fit

_FORMATS = [".nc", ".csv", ".zarr"]


@click.command()
@takes_fit
@reads_data
@click.option("--max-gap", metavar="LENGTH", help="Leave longer gaps open. In steps, or such as 3D or 6h.")
@click.option("-o", "--output", metavar="FILE", required=True, help="Write the record, as .nc, .csv or .zarr.")
@may_overwrite
def fill(
    saved: str,
    data: tuple[str, ...],
    stations: str | None,
    read: tuple[str, ...],
    max_gap: str | None,
    output: str,
    overwrite: bool,
) -> None:
    """Fill the gaps in DATA with a saved FIT.

    Each value gets a standard deviation, which is 0 for a reading.

    \b
    Example:
      stxr fill fit.nc knmi.txt --max-gap 10D -o filled.nc
    """
    from stxr.cli import inputs

    outputs.check(output, _FORMATS, inputs.files(saved, *data, stations), overwrite)
    fitted = stxr.load_fit(saved)
    longest = int(max_gap) if max_gap and max_gap.isdecimal() else max_gap
    result = inputs.dataset(data, stations, read).stcov.fill_gaps(fitted, max_gap=longest)
    outputs.write({output: partial(outputs.write_result, result)}, overwrite)


@click.command()
@takes_fit
@click.option("--time", metavar="START/END", required=True, help="Years, months or days, such as 2031/2060.")
@click.option("--at", metavar="FILE", help="The places of a table, a NetCDF file or a DEM. By default the stations.")
@click.option("-n", "--draws", type=click.IntRange(1), default=1, metavar="N", help="How many realizations.")
@click.option("--seed", type=click.IntRange(0), metavar="N", help="The same seed gives the same weather.")
@click.option("-o", "--output", metavar="FILE", required=True, help="Write the draws, as .nc, .csv or .zarr.")
@may_overwrite
def simulate(saved: str, time: str, at: str | None, draws: int, seed: int | None, output: str, overwrite: bool) -> None:
    """Generate weather that never happened from a saved FIT.

    \b
    Example:
      stxr simulate fit.nc --time 2031/2060 --seed 1 -o weather.nc
    """
    from stxr.cli import inputs

    outputs.check(output, _FORMATS, inputs.files(saved, at), overwrite)
    fitted = stxr.load_fit(saved)
    targets = None if at is None else inputs.places(at, fitted.context.climate.sites.covariates)
    first, slash, last = time.partition("/")
    span = slice(first or None, last or None) if slash else time
    result = stxr.simulate(fitted, targets, span, n=draws, seed=seed)
    outputs.write({output: partial(outputs.write_result, result)}, overwrite)
