"""The ``stxr`` command. Each command imports what it needs when it runs, so that ``--help`` is quick."""

from stxr.cli.commands import main

__all__ = ["main"]
