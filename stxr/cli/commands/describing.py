"""``stxr describe`` and ``stxr models``: what there is to fit, and with what."""

import click

import stxr
from stxr.cli.options import reads_data
from stxr.errors import StxrError, warn


@click.command()
@reads_data
def describe(data: tuple[str, ...], stations: str | None, read: tuple[str, ...]) -> None:
    """Show what data files hold, and how they were read.

    DATA are tables, NetCDF files or Zarr stores, or globs of them.

    \b
    Example:
      stxr describe produkt_*.txt --stations list.txt
    """
    from stxr.cli import description, inputs

    click.echo(description.description(inputs.dataset(data, stations, read)))


@click.command()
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
