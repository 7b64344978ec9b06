"""The `cafmmm` command. Each command imports what it needs when it runs, so help is quick."""

from cafmmm.cli.app import main

__all__ = ["main"]
