"""``stxr demo``."""

from functools import partial
from itertools import count
from pathlib import Path

import click

import stxr
from stxr.cli import outputs


@click.command()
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
    outputs.write({picture: partial(outputs.write_map, outputs.only(field, ["temperature"]))}, False)
