"""`cafmmm batch`."""

from typing import Any

import typer

from cafmmm.batch.run import describe, run_batch
from cafmmm.batch.worker import FAILED
from cafmmm.cli.console import complain, required, say


def run(flags: dict[str, Any]) -> None:
    """Carry out the command."""
    config = required(flags.pop("config", None), "a config file", "batch configs/demo.toml")
    try:
        table = run_batch(config, **flags)
    except KeyboardInterrupt:
        raise KeyboardInterrupt("Finished jobs are kept; the same command runs the rest.") from None
    counts = ", ".join(f"{n} {verdict}" for verdict, n in table["verdict"].value_counts().items())
    say(f"Jobs: {counts}.\nWrote {table.attrs['path']}")
    failed = table[table["verdict"] == FAILED]
    if len(failed):
        complain(f"The first failure: {describe(failed.iloc[0].to_dict())}")
        raise typer.Exit(1)
