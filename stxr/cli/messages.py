"""Errors and warnings as one line each on stderr, in the terms of the command line."""

import inspect
import re
import sys
import warnings
from typing import Any

import click

import stxr
from stxr.errors import StxrError, StxrWarning


def reader_options() -> list[str]:
    """The keys that ``--read`` takes."""
    parameters = inspect.signature(stxr.open_stations).parameters.values()
    return [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]


class Program(click.Group):
    """A group of commands that reports trouble without a traceback. Only a bug still shows one."""

    def main(self, *args: Any, **options: Any) -> Any:
        options["standalone_mode"] = False
        with warnings.catch_warnings():
            warnings.simplefilter("default", StxrWarning)
            warnings.showwarning = lambda message, *_, **__: self._say("Warning", str(message))
            try:
                sys.exit(super().main(*args, **options))
            except click.exceptions.NoArgsIsHelpError as error:
                error.show()
                sys.exit(error.exit_code)
            except click.UsageError as error:
                command = error.ctx.command_path if error.ctx else "stxr"
                status, message = error.exit_code, f"{error.format_message()} See '{command} --help'."
            except click.Abort:
                status, message = 130, "Interrupted."
            except MemoryError:
                status, message = 1, "Out of memory. Use fewer variables, times or targets."
            except (StxrError, OSError) as error:
                status, message = 1, str(error)
        self._say("Error", message)
        sys.exit(status)

    def _say(self, kind: str, message: str) -> None:
        """The library's messages name Python arguments, so the flags that stand for them are added."""
        flags = {flag for command in self.commands.values() for option in command.params for flag in option.opts}
        hints = [
            f"--{name}" if f"--{name}" in flags else f"--read {name}=..."
            for name in dict.fromkeys(re.findall(r"(?<!\S)(\w+)=", message))
            if f"--{name}" in flags or name in reader_options()
        ]
        hint = f" (On the command line: {', '.join(hints)})" if hints else ""
        click.echo(f"{kind}: {' '.join(message.split())}{hint}", err=True)
