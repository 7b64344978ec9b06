"""Ties the sampler to the posterior: stopping, progress, checkpoints, interrupts and warnings."""

import hashlib
import json
import os
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import asdict, fields
from functools import partial
from typing import Any

import numpy as np

from cafmmm.api.progress import Progress
from cafmmm.data.basis import Basis, BSpline, Identity, even_basis
from cafmmm.data.basis.base import MOST_BY_DEFAULT
from cafmmm.data.curves import Curves
from cafmmm.data.limits import check_limit
from cafmmm.data.problem import Problem
from cafmmm.errors import ConvergenceWarning, InputError, warn, whole_number
from cafmmm.model.inputs import Points
from cafmmm.model.priors import Priors
from cafmmm.model.program import MembershipPrior, program
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics.convergence import convergence
from cafmmm.posterior.diagnostics.diagnosis import diagnose
from cafmmm.posterior.diagnostics.modes import chain_groups, mode_posterior
from cafmmm.sampling.kernels.public import WarmKernel
from cafmmm.sampling.pooled.path import Path
from cafmmm.sampling.pooled.shrinkage import choose_shrinkage
from cafmmm.sampling.runtime.checkpoint import Checkpoint, stored_run
from cafmmm.sampling.runtime.devices import if_present
from cafmmm.sampling.runtime.driver import Run, estimated_bytes
from cafmmm.sampling.runtime.engine import Engine
from cafmmm.sampling.runtime.record import Record
from cafmmm.sampling.runtime.stopping import Judgement
from cafmmm.sampling.runtime.tasks import together
from cafmmm.sampling.search.factor_analysis import FactorAnalysis
from cafmmm.sampling.search.form import choose_form
from cafmmm.sampling.search.warmup import warm_up
from cafmmm.sampling.settings import Settings, Tempering
from cafmmm.sampling.subjects.start import subject_share
from cafmmm.sampling.target import Target

_CHECKPOINT_SECONDS = 5.0
_WRITE_SHARE = 0.05  # of the time, at most
_FORMER_CAP = 12  # on the default basis, in checkpoints of format 1


class Fitting:
    """One problem's run, and what it does with each record that the run reaches."""

    def __init__(
        self,
        problem: Problem,
        priors: Priors,
        settings: Settings,
        checkpoint: str | os.PathLike[str] | None = None,
        record: Record | None = None,
    ) -> None:
        self._problem, self._priors, self._settings = problem, priors, settings
        self._checkpoint = None if checkpoint is None else Checkpoint(checkpoint, self._identity())
        stored = record if self._checkpoint is None else self._checkpoint.read()
        record, earlier = (stored, {}) if isinstance(stored, Record) else (None, stored or {})
        target = Target.build(problem, priors)
        check_limit("memory_bytes", estimated_bytes(target, settings))
        self.run = Run(target, settings, self._check, record, earlier, self._reached)
        self.progress = Progress(shown=False)
        self._latest: Posterior | None = None
        self._began = time.monotonic() - (record.info.seconds if record else 0.0)
        self._next_write = 0.0

    def finish(self, record: Record) -> Posterior:
        """The posterior of a final record, with a warning for each reason not to trust it."""
        record = self._timed(record)
        if self._latest is not None and self._latest.record.sites is record.sites:
            posterior = self._latest.with_info(**asdict(record.info))
        else:
            posterior = Posterior.identify(self._problem, self._priors, record)
        for text in diagnose(posterior).warnings:
            warn(text, ConvergenceWarning)
        return posterior

    def write_checkpoint(self) -> None:
        """Store what the run has reached, if there is a place for it."""
        if self._checkpoint is None or self.run.record is None:
            return
        began = time.monotonic()
        try:
            self._checkpoint.write(self._timed(self.run.record))
        except OSError as error:  # A full disk is no reason to lose the run as well.
            warnings.warn(f"The checkpoint was not updated: {error}", RuntimeWarning, stacklevel=2)
        now = time.monotonic()
        self._next_write = now + max(_CHECKPOINT_SECONDS, (now - began) / _WRITE_SHARE)

    def _timed(self, record: Record) -> Record:
        return record.with_info(seconds=time.monotonic() - self._began)

    def _identity(self) -> dict[str, Any]:
        problem, statistics = self._problem, self._problem.statistics()
        designs = [
            x
            for x in (statistics.x, statistics.x_cov, statistics.x_z, statistics.x_subject)
            if x is not None
        ]
        # Single precision lets a run resume on a machine that rounds the design differently.
        design = np.hstack(designs).round(4).astype(np.float32) + 0.0
        return asdict(self._settings) | {
            "curves": problem.curves.fingerprint(),
            "formula": problem.design.formula,
            "covariance_formula": problem.covariance_design.formula,
            "membership_formula": problem.membership_design and problem.membership_design.formula,
            "covariates": _digest(design),
            "basis": problem.basis.to_dict(),
            "priors": asdict(self._priors),
            "known": problem.known and _digest(problem.known.shares),
            "subjects": problem.subject and _digest(np.array(statistics.subject)),
        }

    def _check(self, record: Record) -> Judgement:
        self._latest = judged = Posterior.identify(self._problem, self._priors, record)
        if apart := record.info.best_mode_ends and len(chain_groups(judged)) > 1:
            judged = mode_posterior(judged)
        mixing = convergence(judged)
        self.progress.checked(mixing.max_rhat, mixing.min_ess)
        return Judgement(mixing.converged, mixing.min_ess, apart)

    def _reached(self, record: Record) -> None:
        self._latest = None  # It would hold a further copy of the draws.
        if record.info.draws is None:
            self.progress.sampled(record.info.sweeps, record.info.max_sweeps, "sweeps at most")
        else:
            self.progress.sampled(record.n_draws, record.info.draws, "draws")
        if time.monotonic() >= self._next_write:
            self.write_checkpoint()


def _digest(array: np.ndarray) -> str:
    return hashlib.sha256(array.tobytes()).hexdigest()


def run(
    fittings: Sequence[Fitting], progress: bool, device: str | None, vectorize: bool | None
) -> list[Posterior]:
    """Sample side by side. After Ctrl-C, return what was sampled if every run has some draws."""
    engine = Engine(device, vectorize, sum(fitting.run.settings.chains for fitting in fittings))
    with closing(Progress(progress)) as bar:
        fittings[0].progress = bar
        try:
            records = engine.run(together([f.run.task() for f in fittings]), bar.searched)
        except KeyboardInterrupt:
            records = [f.run.record for f in fittings if f.run.record and f.run.record.n_draws]
            if len(records) < len(fittings):
                raise
        finally:
            for fitting in fittings:
                fitting.write_checkpoint()
    return [f.finish(r.with_info(device=device)) for f, r in zip(fittings, records, strict=True)]


def extend(
    posterior: Posterior, draws: int | None, max_sweeps: int | None, progress: bool
) -> Posterior:
    """Go on from where each chain stopped: `draws` more, or up to `max_sweeps` more sweeps."""
    record, info = posterior.record, posterior.record.info
    stored = {field.name: getattr(info, field.name) for field in fields(Settings)}
    tempering = Tempering(**info.tempering) if info.tempering else None
    total = None if draws is None else record.n_draws + whole_number(draws, "draws", 1)
    changed = {"chains": posterior.shape[0], "draws": total, "max_sweeps": max_sweeps}
    stored.update(changed, tempering=tempering)
    settings = Settings(**stored)
    budget = info.sweeps + (settings.max_sweeps or info.max_sweeps)
    record = record.with_info(
        draws=total,
        max_sweeps=budget,
        patience=budget,
        next_check=record.n_draws + 1,
        stopped="interrupted",
        best_mode_ends=False,  # the user asked for more draws of every mode
    )
    fitting = Fitting(posterior.problem, posterior.priors, settings, record=record)
    return run([fitting], progress, if_present(info.device), None)[0]


def default_basis_of(checkpoint: str | os.PathLike[str] | None, curves: Curves) -> Basis | None:
    """The basis of a checkpoint, if it is one that an earlier release had as the default."""
    stored = None if checkpoint is None else stored_run(checkpoint).get("basis")
    if stored is None or not isinstance(curves, Curves):
        return None
    former = [even_basis(curves)]
    if len(curves.t_names) == 1 and former[0].n_basis > _FORMER_CAP:
        former.append(BSpline(_FORMER_CAP).resolve(curves))
    return next((b for b in former if json.loads(json.dumps(b.to_dict())) == stored), None)


def condensed_basis(
    problem: Problem, priors: Priors, settings: Settings, checkpoint: str | os.PathLike[str] | None
) -> Identity | None:
    """Principal components, if the pooled form is to fit fewer plain vectors than variables.

    A feature would cost more in all its coordinates than it gains, and shrink to the mean.
    """
    basis, K = problem.basis, settings.n_features
    wide = not basis._directions and basis.n_basis > max(len(problem.curves), MOST_BY_DEFAULT)
    if K == 1 or settings.n_eigen or not wide or not isinstance(basis, Identity):
        return None
    if checkpoint is not None and stored_run(checkpoint).get("basis") == basis.to_dict():
        return None  # The run began on all the variables, as those of earlier releases did.
    target = Target.build(problem, priors)
    if choose_form(target, FactorAnalysis.fit(target.data), settings).n_eigen:
        return None
    return basis.condensed(problem.curves, K * len(problem.design.columns))


def program_of(problem: Problem, priors: Priors, settings: Settings) -> Callable[..., None]:
    """The NumPyro program in the form that a fit starts with."""
    target, K = Target.build(problem, priors), settings.n_features
    form = choose_form(target, factors := FactorAnalysis.fit(target.data), settings)
    if form.n_eigen == 0:
        facts = {"shrinkage": settings.shrinkage, "white_variance": factors.white_variance(K)}
        if settings.shrinkage is None:
            path = Path(target.without_tilt(), factors, K, form.variant)
            facts = Engine(None, None, 1).run(choose_shrinkage(path, None))
        target = target.shrunk(facts | {"subject_share": subject_share(target, factors, K)})
    variant = form.variant._replace(subjects=target.n_subjects)
    return partial(program, *target[:2], Points.build(problem), K, form.n_eigen, variant)


def kernel(
    problem: Problem, priors: Priors, settings: Settings, membership_prior: MembershipPrior | None
) -> WarmKernel:
    """The kernel of that program, after one chain's warm-up."""
    if membership_prior is not None and settings.n_features == 1:
        raise InputError("One feature has no memberships. Leave out membership_prior.")
    target = Target.build(problem, priors)
    (chain,), facts = Engine(None, None, 1).run(warm_up(target, settings))
    return WarmKernel(chain, target.shrunk(facts), membership_prior)
