"""The commands. Each takes arguments, calls the accessor, and writes the result."""

import click

from stxr.cli.commands import checking, demo, describing, fitting, predicting, series, validating
from stxr.cli.messages import Program

_COMMANDS = [
    checking.check,
    demo.demo,
    describing.describe,
    describing.models,
    fitting.fit,
    predicting.predict,
    series.fill,
    series.simulate,
    validating.validate,
]


@click.group("stxr", cls=Program, commands=_COMMANDS, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="stxr")
def main() -> None:
    """Fit space-time covariance models to weather-station data, and predict with them.

    \b
    Example:
      stxr describe knmi.txt
      stxr fit knmi.txt --variables TG,UG -o fit.nc
      stxr predict fit.nc knmi.txt --time 2020-07-31 --grid 2 --map map.png
    """
