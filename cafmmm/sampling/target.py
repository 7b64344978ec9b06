"""The fixed quantities that a chain's updates are conditional on."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from cafmmm.data.problem import Problem
from cafmmm.model.batched import stored
from cafmmm.model.inputs import Array, Data, Hyper, MaybeArray, Scalar
from cafmmm.model.memberships import curve_alpha
from cafmmm.model.noise import weighted
from cafmmm.model.pooled import pooling
from cafmmm.model.priors import Priors
from cafmmm.model.shared import without_deviations
from cafmmm.model.state import State
from cafmmm.model.subjects import around, subject_tilt
from cafmmm.sampling.geometry import Gaps, Shifts, Spectrum


class Target(NamedTuple):
    """The density to leave invariant: prior times likelihood to the power `beta`."""

    data: Data
    hyper: Hyper
    shifts: Shifts
    spectrum: Spectrum | Any  # None without a common grid
    gaps: Gaps | None
    beta: Scalar
    tilt: MaybeArray = None  # (K, N) of the prior of z, from the parameters that HMC moves
    n_masked: Scalar = np.float64(0.0)  # curves at the end that only fill a program; see `padding`
    subject_shifts: Shifts | Any = None  # those of psi, with a value for each subject

    @classmethod
    def build(cls, problem: Problem, priors: Priors) -> "Target":
        """The posterior of `problem` under `priors`."""
        data, hyper = Data.build(problem.statistics()), Hyper.build(priors, problem.basis.penalty())
        shifts, gaps = Shifts.build(data), Gaps.build(problem)
        gram = data.gram if gaps is None else gaps.gram
        spectrum = Spectrum(*np.linalg.eigh(gram)) if gram.ndim == 2 else None
        target = cls(data, hyper, shifts, spectrum, gaps, np.float64(1.0))
        of_subjects = None if data.subject is None else shifts.of_subjects(data.subject)
        return target._replace(subject_shifts=of_subjects)

    def shrunk(self, facts: Mapping[str, Any]) -> "Target":
        """The target of the pooled form, by the facts of `RunInfo`; without any, the same one."""
        shrinkage, white = facts.get("shrinkage"), facts.get("white_variance")
        if shrinkage is None or white is None:
            return self
        share = facts.get("subject_share") or 0.0
        own = pooling(self.data, float(self.n_curves), shrinkage, (1 - share) * white)
        between = pooling(self.data, self.n_subjects, shrinkage, share * white) if share else None
        if between:  # Fewer degrees of freedom, or effects between subjects would look too sure.
            between = between._replace(df=between.df - shrinkage * self.n_subjects)
        hyper = self.hyper._replace(pooling=own, subject_pooling=between)
        # Its updates take each grid as it is, and programs are told apart by these parts' shapes.
        return self._replace(hyper=hyper, spectrum=None, gaps=None)

    def alpha(self, state: State) -> Array:
        """The Dirichlet parameters (K, 1 or N) of the curves' memberships."""
        if state.subject_z is None:
            return curve_alpha(state.alpha, self.tilt)
        zeta = stored(jnp.asarray(state.subject_z)[:, self.data.subject])
        return around(zeta, state.kappa, self.tilt)

    def of_subjects(self, state: State) -> "Target":
        """With the subjects in the curves' place, for updates that see no likelihood."""
        S, shifts = self.n_subjects, self.subject_shifts
        data = self.data._replace(pattern=np.zeros(S, int), known=None)
        tilt = subject_tilt(self.data, state.prevalence, S)
        return self._replace(data=data, shifts=shifts, tilt=tilt, n_masked=0.0)

    @property
    def n_subjects(self) -> int:
        """S; 0 for independent curves."""
        return 0 if self.subject_shifts is None else self.subject_shifts.values.shape[1]

    def without_known(self) -> "Target":
        """The target with every membership latent; itself if they all are."""
        data = self.data
        return self if data.known is None else self._replace(data=data._replace(known=None))

    def without_tilt(self) -> "Target":
        """For a search that ignores subjects, and so cannot use a formula that describes them."""
        data = self.data
        return self if data.subject is None else self._replace(data=data._replace(x_z=None))

    @property
    def common_grid(self) -> bool:
        """Whether a round sees one grid for all curves, once it has filled any gaps."""
        return self.data.shared_grid or self.gaps is not None

    @property
    def n_curves(self) -> Scalar:
        """How many are not masked."""
        return len(self.data.pattern) - self.n_masked

    @property
    def present(self) -> Array:
        """Marks (N,) the curves that are not masked."""
        return np.arange(len(self.data.pattern)) < self.n_curves

    @property
    def latent(self) -> Array:
        """Marks (N,) those of them whose memberships are not known."""
        return self.present & ~self.data.is_known

    def total(self, values: Scalar) -> Array:
        """The sum of values (..., N) over those curves."""
        return jnp.where(self.present, values, 0.0).sum(-1)

    def mean(self, values: Scalar) -> Array:
        """Their mean."""
        return self.total(values) / self.n_curves

    def weighted(self, state: State) -> tuple["Target", Scalar]:
        """The target on `noise.weighted` data, and what each curve's log likelihood then lacks."""
        data, offset = weighted(self.data, state.weights)
        values = self.shifts.values * (1.0 if state.weight is None else state.weight**0.5)
        return self._replace(data=data, shifts=self.shifts._replace(values=values)), offset

    def integrated(self, state: State) -> tuple["Target", Scalar]:
        """The same with the shared deviations u integrated out."""
        if state.shared_root is None:
            return self, 0.0
        data, offset = without_deviations(self.data, state)
        axes, values = lax.linalg.eigh(jnp.asarray(data.gram), symmetrize_input=False)
        return self._replace(data=data, spectrum=Spectrum(values, axes)), offset


Stats = dict[str, Array]  # what an update reports about itself, such as its acceptance rate
Tuning = dict[str, Array]  # a chain's step sizes and masses, fixed within a call
