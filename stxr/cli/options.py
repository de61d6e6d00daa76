"""The arguments and flags that several commands share."""

from collections.abc import Callable

import click

#: The argument FIT, as ``saved``.
takes_fit = click.argument("saved", metavar="FIT")
may_overwrite = click.option("--overwrite", is_flag=True, help="Replace an output that exists.")


def commas(context: click.Context, option: click.Parameter, text: str | None) -> list[str] | None:
    """A callback that splits ``A,B``."""
    return None if text is None else [item.strip() for item in text.split(",")]


def numbers(context: click.Context, option: click.Parameter, text: str | None) -> list[float] | None:
    """A callback that reads ``0.05,0.95``."""
    try:
        return None if text is None else [float(item) for item in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is no list of numbers with commas between.") from None


def reads_data(command: Callable) -> Callable:
    """Add DATA, ``--stations`` and ``--read``, which ``inputs.dataset`` takes."""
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
