"""``stxr fit``."""

from typing import Any

import click

from stxr.cli import outputs
from stxr.cli.options import commas, may_overwrite, reads_data


def _adaptations(context: click.Context, option: click.Parameter, text: str | None) -> list[str] | bool | None:
    switches = {"all": True, "true": True, "none": False, "false": False}
    return switches.get((text or "").strip().lower(), commas(context, option, text))


@click.command()
@reads_data
@click.option("--variables", callback=commas, metavar="A,B", help="What to fit. By default all: see 'stxr describe'.")
@click.option(
    "--model", metavar="TEXT", help="See 'stxr models'. By default 'temporal + matern + local'. 'auto' chooses one."
)
@click.option("--method", metavar="NAME", help="The likelihood: conditional (the default), pairwise or full.")
@click.option("--window", callback=commas, metavar="KM,STEPS", help="Such as 500,2 or 500km,2D. By default chosen.")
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
    help="all, none, or some of terrain,bounds,pairs,spread. By default all, unless --model or --standardize is given.",
)
@click.option("--covariates", callback=commas, metavar="A,B", help="Further attributes that the climate may follow.")
@click.option("-o", "--output", metavar="FILE", help="Save the fit, as .nc.")
@may_overwrite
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
    """Fit a model to DATA, and print what it found.

    \b
    Example:
      stxr fit knmi.txt --variables TG,RH --transform RH=sqrt -o fit.nc
    """
    from stxr.cli import inputs

    outputs.check(output, [".nc"], inputs.files(*data, stations), overwrite)
    options = {name: value for name, value in given.items() if value is not None}
    options |= {"standardize": standardize != "none" and standardize, "transform": inputs.transforms(transform)}
    ds = inputs.with_covariates(inputs.dataset(data, stations, read), options.get("covariates", ()))
    fitted = ds.stcov.fit(**options)
    outputs.write({output: fitted.save}, overwrite)
    click.echo(fitted)
