"""One self-contained HTML page about a fit."""

import os

from jinja2 import Environment, PackageLoader, StrictUndefined

from cafmmm.data.atomic import atomic_path, check_writable
from cafmmm.errors import InputError
from cafmmm.plots.overview import title
from cafmmm.plots.report.figures import contrasts, figures
from cafmmm.plots.report.tables import differences, tables, variance_shares
from cafmmm.plots.report.wording import methods
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics import recurrence
from cafmmm.posterior.diagnostics.diagnosis import diagnose
from cafmmm.posterior.inference.findings import findings, method
from cafmmm.posterior.inference.groups import Groups


def write_report(
    posterior: Posterior,
    path: str | os.PathLike[str],
    overwrite: bool,
    group: str | None = None,
    subject: str | None = None,
) -> None:
    """See `Fit.report`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name such as 'report.html', not {path!r}.")
    check_writable(path, overwrite)
    if group is None and subject is not None:
        raise InputError("subject is for comparing groups. Name their covariate with group=.")
    groups = None if group is None else Groups.of(posterior, group, subject)
    group = None if groups is None else groups.name
    templates = Environment(
        loader=PackageLoader(__name__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    curves = posterior.problem.curves
    page = templates.get_template("page.html").render(
        title=title(curves),
        formula=posterior.problem.design.formula,
        n_features=posterior.n_features,
        diagnosis=diagnose(posterior),
        explained=float(variance_shares(posterior).sel(part="memberships").median()),
        stability=recurrence.account(posterior),
        summary=curves.summary(),
        figures=figures(posterior, group),
        tables=tables(posterior, group),
        group=group,
        answer=groups and [part(groups) for part in (findings, method, contrasts, differences)],
        methods=methods(posterior),
        provenance=posterior.provenance,
    )
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
