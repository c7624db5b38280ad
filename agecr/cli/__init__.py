"""The ``agecr`` command. Internal."""

from agecr.cli.commands import main

__all__ = ["main"]
