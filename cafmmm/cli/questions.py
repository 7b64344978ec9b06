"""`--group`, `--stability` and `--arviz`, which `cafmmm fit` and `cafmmm report` share."""

import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from cafmmm.api.fit import Fit
from cafmmm.cli.console import say
from cafmmm.cli.tables import ENDS
from cafmmm.config.commands import Questions
from cafmmm.data.atomic import atomic_path
from cafmmm.data.curves import Curves
from cafmmm.data.tables import write_table
from cafmmm.errors import InputError
from cafmmm.posterior.arviz import as_netcdf
from cafmmm.posterior.diagnostics import recurrence
from cafmmm.posterior.inference.findings import findings, method
from cafmmm.posterior.inference.groups import Groups, levels_of

Writers = dict[str, Callable[[Fit, Path], None]]


def tabled(table: Callable[[Fit], Any]) -> Callable[[Fit, Path], None]:
    """What writes a table of a fit."""
    return lambda fit, path: write_table(table(fit), path)


def writers(options: Questions, curves: Curves, n_features: int) -> Writers:
    """How to write each file that is asked for, by name. Mistakes are refused before a fit."""
    found: Writers = {}
    if (group := options.group) is not None:
        levels_of(curves, group, options.subject)

        def groups(fit: Fit) -> Groups:
            return Groups.of(fit._posterior, group, options.subject)

        found["group_contrast.csv"] = tabled(lambda fit: _contrasts(groups(fit)))
        if n_features > 1:
            found["group_memberships.csv"] = tabled(lambda fit: _long(groups(fit).memberships))
        if curves.t.ndim == 1:
            found["group_peaks.csv"] = tabled(lambda fit: _peaks(groups(fit)))
    if options.arviz:
        found["arviz.nc"] = _write_arviz
    if options.reference:
        found["reference.nc"] = lambda fit, path: fit.save(path, overwrite=True, data=False)
    if options.stability:
        if n_features == 1:
            raise InputError(recurrence.ONE_FEATURE)
        found["stability.csv"] = tabled(lambda fit: recurrence.latest(fit._posterior))
    return found


def say_findings(options: Questions, fit: Fit) -> None:
    """Print the diagnosis, and what the report says of the groups."""
    say(fit.diagnose())
    if options.group is not None:
        groups = Groups.of(fit._posterior, options.group, options.subject)
        say(f"\nDifferences by {groups.name}")
        for text in findings(groups):
            say(textwrap.fill(text, 88, initial_indent="- ", subsequent_indent="  "))
        say(textwrap.fill(method(groups), 88))


def check_stability(options: Questions, fit: Fit, progress: bool) -> bool:
    """If it is asked for, refit and print the result, which the fit's diagnosis then holds."""
    if options.stability:  # Commands silence its warning, which has the same words.
        table = fit.stability(seed=fit._posterior.record.info.seed, progress=progress)
        say(textwrap.fill(f"Stability: {table.attrs['summary']}", 88) + "\n")
    return options.stability


def _write_arviz(fit: Fit, path: Path) -> None:
    content = as_netcdf(fit.to_arviz(predictive=True, prior=True))
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)


def _contrasts(groups: Groups) -> pd.DataFrame:
    t, (first, *others) = groups.t.reshape(len(groups.t), -1), groups.names
    axes = {"t": t[:, 0]} if t.shape[1] == 1 else {f"t{j + 1}": x for j, x in enumerate(t.T)}
    parts = []
    for level, name in enumerate(others, 1):
        ends = groups.contrast(level)
        columns = {end: ends[end].to_numpy() for end in (*ENDS, "sign")}
        parts.append(pd.DataFrame({"group": f"{name} less {first}", **axes, **columns}))
    return pd.concat(parts, ignore_index=True)


def _peaks(groups: Groups) -> pd.DataFrame:
    parts = [
        _long(groups.with_differences(peak.draws[name])).assign(
            start=peak.between[0],
            end=peak.between[1],
            quantity=name,
            is_peak=groups.has_peak(peak),
        )
        for peak in groups.peaks
        for name in ("location", "height")
    ]
    columns = ["start", "end", "quantity", "group", *ENDS, "is_peak"]
    return pd.concat(parts, ignore_index=True)[columns] if parts else pd.DataFrame(columns=columns)


def _long(ends: xr.Dataset) -> pd.DataFrame:
    return ends.to_dataframe(dim_order=list(ends["median"].dims)).reset_index()
