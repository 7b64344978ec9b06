"""Whether a fit can be trusted, and what to do next, in plain words."""

import html
import textwrap
from dataclasses import dataclass
from numbers import Integral

import pandas as pd

from cafmmm.data.subjects import shared_subject_note
from cafmmm.errors import InputError
from cafmmm.posterior.core import Posterior, computed_once
from cafmmm.posterior.diagnostics import recurrence, thresholds
from cafmmm.posterior.diagnostics.adequacy import doubts_about_features, model_notes
from cafmmm.posterior.diagnostics.checks import check_table, checks
from cafmmm.posterior.diagnostics.convergence import CHECKED_CURVES, Convergence, convergence
from cafmmm.posterior.diagnostics.differences import mode_differences
from cafmmm.posterior.diagnostics.modes import chain_groups, mode_posterior
from cafmmm.posterior.diagnostics.stacking import Mode, weighed_modes
from cafmmm.posterior.diagnostics.support import Support, form_notes, support, support_warnings

_USABLE = {
    None: "Usable: the chains converged, and no check of the model failed seriously.",
    "known": "Usable: the chains converged, and the features agree with the known memberships.",
    "mixture": "Usable: the chains converged, and the curves are demonstrably a mixture.",
    "continuum": (
        "Usable as a description only: the features are the ends of a continuum, so read "
        "memberships as places on it, and not as evidence of types."
    ),
}


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """What `Fit.diagnose` found. Print it, or show it in a notebook.

    Attributes:
        usable: whether the chains converged, no check failed seriously, and the features are
            supported and recur. The ends of a continuum are usable as a description.
        headline: that answer in words, with its reason and the next step.
        verdict: "converged", "needs more draws", "several modes" or "not converged".
        advice: what the verdict means, and the next step.
        max_rhat, min_ess: the worst split R-hat and bulk ESS over identified quantities.
        table: the same for each of memberships, means, covariances and noise.
        modes: groups of chains that agree, best first, each with `.chains`, `.score`, its `.weight`
            in prediction, and whether it has `.converged` within itself.
        checks: the table of `Fit.check`. A check that fails is also a warning or a note.
        warnings: every reason not to use the fit as it is; empty if there is none.
        notes: anything else worth knowing, such as which form of the model was taken and why.
        support: "known" if known memberships tie the features; "mixture" if the curves are
            demonstrably not one population; "continuum" if the features are only the ends of the
            main directions of variation; None for one feature.

    Example:
        >>> diagnosis = fit.diagnose()
        >>> answer = diagnosis.usable, diagnosis.headline
    """

    verdict: str
    advice: str
    max_rhat: float
    min_ess: float
    table: pd.DataFrame
    modes: tuple[Mode, ...]
    checks: pd.DataFrame
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    support: Support | None = None
    usable: bool = False
    headline: str = ""

    def __repr__(self) -> str:
        lines = [textwrap.fill(self.headline, 88), ""]
        lines += [f"Verdict: {self.verdict}", textwrap.fill(self.advice, 88), ""]
        lines += [self._table().to_string(), "", self._checks().to_string(), ""]
        lines += [textwrap.fill(line, 88, subsequent_indent="  ") for line in self._remarks()]
        return "\n".join(lines).rstrip()

    def _repr_html_(self) -> str:
        return f"<div><p>{html.escape(self.headline)}</p>{self._details_html()}</div>"

    def _details_html(self) -> str:
        remarks = "".join(f"<li>{html.escape(line)}</li>" for line in self._remarks())
        tables = "".join(table.to_html(border=0) for table in (self._table(), self._checks()))
        return (
            f"<p><strong>Verdict: {html.escape(self.verdict)}.</strong> "
            f"{html.escape(self.advice)}</p><ul>{remarks}</ul>{tables}"
        )

    def _table(self) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "largest R-hat": self.table["max_rhat"].map("{:.3f}".format),
                "smallest ESS": self.table["min_ess"].map("{:.0f}".format),
            }
        )

    def _checks(self) -> pd.DataFrame:
        table = self.checks[["value", "expected"]].map("{:.2f}".format).rename_axis(None)
        return table.assign(check=self.checks["passed"].map({True: "passed", False: "FAILED"}))

    def _remarks(self) -> list[str]:
        lines = [
            f"Mode {index}: {_chains(mode.chains)}, score {mode.score:.1f}, weight "
            f"{mode.weight:.2f}, {'converged' if mode.converged else 'not converged'} "
            f"(R-hat {mode.max_rhat:.3f}, ESS {mode.min_ess:.0f})"
            for index, mode in enumerate(self.modes if len(self.modes) > 1 else ())
        ]
        lines += [f"Warning: {text}" for text in self.warnings if not text.endswith(self.advice)]
        return lines + [f"Note: {text}" for text in self.notes]


@computed_once
def diagnose(posterior: Posterior) -> Diagnosis:
    """The diagnosis of `posterior`."""
    posterior.require_data()
    mixing, modes = convergence(posterior), weighed_modes(posterior)
    verdict, advice = _verdict(posterior, mixing, modes)
    warnings = [] if mixing.converged else [f"Verdict: {verdict}. {advice}"]
    best = mode_posterior(posterior)
    misfits = [one for one in checks(best).values() if not one.passed]
    warnings += [one.advice for one in misfits if one.serious]
    notes = [one.advice for one in misfits if not one.serious]
    if (mean := checks(best)["mean residual"]).passed and mean.advice:
        notes.append(mean.advice)
    if not posterior.n_subjects:
        notes += filter(None, [shared_subject_note(posterior.problem.curves.covariates)])
    elif posterior.n_subjects == posterior.n_curves:
        warnings.append(
            "Every subject has one curve, so only the priors tell what varies within subjects from "
            "what varies between them. Leave out subject (--subject)."
        )
    warnings += [*doubts_about_features(posterior), *recurrence.doubts(posterior)]
    described = support_warnings(best) if support(best) == "continuum" and not best.n_eigen else []
    against = [text.removeprefix("Verdict: ") for text in warnings if text not in described]
    headline = f"Not usable: {against[0]}" if against else _USABLE[support(best)]
    return Diagnosis(
        usable=not against,
        headline=headline,
        verdict=verdict,
        advice=advice,
        max_rhat=mixing.max_rhat,
        min_ess=mixing.min_ess,
        table=mixing.table.copy(),
        modes=modes,
        checks=check_table(posterior),
        warnings=tuple(warnings),
        notes=(
            *mode_differences(posterior),
            *_run_notes(posterior),
            *notes,
            *model_notes(best),
            *form_notes(posterior),
        ),
        support=support(best),
    )


def usable(posterior: Posterior) -> bool:
    """`Diagnosis.usable`, which a fit without its data remembers."""
    return (posterior.record.info.withheld or diagnose(posterior).headline).startswith("Usable")


def take_mode(posterior: Posterior, index: int) -> Posterior:
    """The posterior of the chains in mode `index`, which records that the others were left out."""
    modes = chain_groups(posterior)
    if isinstance(index, bool) or not isinstance(index, Integral) or index not in range(len(modes)):
        raise InputError(
            f"There is no mode {index!r}: this fit has {len(modes)}, numbered from 0, the best."
        )
    if len(modes) == 1:
        return posterior
    earlier = posterior.record.info.mode or {}
    numbers = earlier.get("chains", range(posterior.shape[0]))
    taken = {
        "chains": [numbers[chain] for chain in modes[index].chains],
        "of_chains": earlier.get("of_chains", posterior.shape[0]),
    }
    return posterior.of_chains(modes[index].chains, mode=taken)


def _verdict(posterior: Posterior, mixing: Convergence, modes: tuple[Mode, ...]) -> tuple[str, str]:
    figures = (
        f"R-hat is {mixing.max_rhat:.3f} (at most {thresholds.MAX_RHAT} is needed) and ESS is "
        f"{mixing.min_ess:.0f} (at least {thresholds.MIN_ESS})."
    )
    if mixing.converged:
        return "converged", f"{figures} The chains agree."
    if len(modes) > 1:
        return "several modes", _advice_on_modes(modes)
    go_on = "Go on with fit = fit.extend(), or in a new folder with more --draws or --max-sweeps."
    if mixing.max_rhat <= thresholds.NEARLY_MIXED_RHAT or posterior.shape[1] < thresholds.FEW_DRAWS:
        return "needs more draws", (
            f"{figures} Nothing shows that the chains disagree, but intervals are still rough. "
            + go_on
        )
    return "not converged", (
        f"{figures} The chains have not mixed, so do not rely on this fit. {go_on} "
        "If R-hat stays high, try fewer features, or the pooled form with more shrinkage."
    )


def _advice_on_modes(modes: tuple[Mode, ...]) -> str:
    best = modes[0]
    state = f"within itself (R-hat {best.max_rhat:.3f}, ESS {best.min_ess:.0f})"
    if not best.converged:
        state = f"has not converged {state}; go on with fit.mode(0).extend()"
    elif len(best.chains) == 1:
        state = f"has converged {state}, though no second chain confirms it"
    else:
        state = f"has converged {state}"
    least, errors = thresholds.WEAK_LEAD, thresholds.CLEAR_LEAD_ERRORS
    close = [
        m for m in modes[1:] if best.score - m.score < least or m.elpd_diff > -errors * m.se_diff
    ]
    rival = (close or modes[1:])[0]
    lead = (
        f"mode {modes.index(rival)} scores {best.score - rival.score:.0f} less, and its "
        f"leave-one-out log density is {abs(rival.elpd_diff):.0f} "
        f"{'higher' if rival.elpd_diff > 0 else 'lower'} (standard error {rival.se_diff:.0f})"
    )
    ranking = f"It is clearly the best of these: {lead}."
    if close:
        ranking = (
            f"The data do not settle which mode is best: {lead}. A clear lead takes {least} in "
            f"score and {errors:g} standard errors, so rely only on what they share."
        )
    return (
        f"The chains settled on {len(modes)} different answers. Mode 0, from "
        f"{_chains(best.chains)}, scores highest and {state}. {ranking} Predictions weigh the "
        "modes by stacking, but other summaries of this fit blur them: take one with fit.mode(0). "
        "Fewer features, or the pooled form with more shrinkage, often leave a single mode."
    )


def _run_notes(posterior: Posterior) -> list[str]:
    info, notes = posterior.record.info, []
    if taken := info.mode:
        notes.append(
            f"This is one mode of a fit whose chains disagreed: {_chains(taken['chains'])} of "
            f"{taken['of_chains']}. The others were left out, and the verdict ignores them."
        )
    if info.copied and not taken:
        notes.append(
            "An earlier release began this fit, and moved chains from other answers to the best, "
            "so R-hat is less strict than it seems. Compare a fit with another seed."
        )
    if info.warmed_again:
        notes.append("The checkpoint was from an earlier release's warm-up, which began again.")
    if info.stopped == "interrupted":
        notes.append(
            f"The run was interrupted after {posterior.shape[1]} draws a chain. "
            "fit.extend() goes on from there."
        )
    if info.stopped == "budget":
        notes.append(f"Sampling stopped at its budget of {info.max_sweeps} sweeps a chain.")
    if info.stopped == "stuck":
        notes.append(
            f"Sampling gave up after {info.sweeps} sweeps a chain, because the chains mixed "
            "too slowly to converge within the budget. A max_sweeps that you set is spent in full."
        )
    if (accepted := posterior.record.stats.get("accept_tempering")) is not None:
        notes.append(f"{accepted.mean():.0%} of the tempered transitions were accepted.")
    if posterior.shape[0] == 1:
        notes.append("With one chain, R-hat only compares its halves and cannot see other modes.")
    if posterior.n_features > 1 and posterior.n_curves > CHECKED_CURVES:
        notes.append(
            f"R-hat and ESS of memberships are from {CHECKED_CURVES} of the {posterior.n_curves} "
            "curves, evenly spread."
        )
    return notes


def _chains(numbers: tuple[int, ...]) -> str:
    return f"chain{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"
