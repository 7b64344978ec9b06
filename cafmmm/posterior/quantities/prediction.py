"""Memberships, fitted curves and densities of curves that the fit never saw."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cafmmm.data.curves import Curves, require_curves
from cafmmm.data.names import listing
from cafmmm.data.subjects import subjects_in
from cafmmm.errors import InputError, warn
from cafmmm.posterior.arrays import chunks, into_simplex
from cafmmm.posterior.comparison.criteria import log_mean_exp
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics.thresholds import FURTHEST
from cafmmm.posterior.diagnostics.typicality import doubts, typicality, usual_scores
from cafmmm.posterior.likelihood import new_subjects
from cafmmm.posterior.quantities.coordinates import Axis, allocate, generator, labelled, points
from cafmmm.posterior.quantities.functions import features, of_subjects
from cafmmm.posterior.quantities.scores import draw_scores, subject_coefficients
from cafmmm.posterior.subject_likelihood import new_curves_of_subjects

_ROUNDING = 1e-8


class Prediction:
    """What a fit says of new curves, from `Fit.predict`: one draw for each draw of the fit.

    The new curves do not update the fit. With `Model(subject=...)`, curves of a fitted subject
    vary around that subject's draws, and those of any other are placed together.

    Attributes:
        curves: the new curves, with the fit's transforms applied.

    Example:
        The examples of its methods go on from this line.

        >>> prediction = fit.predict(study.new_curves(5).curves.between(6, 10))
    """

    def __init__(
        self, posterior: Posterior, curves: Curves, seed: int = 0, done: Any = lambda share: None
    ) -> None:
        require_curves(curves)
        curves = curves._like(posterior.problem.curves)
        rng, self._axis = generator(seed), Axis("curve", curves.ids)
        with np.errstate(over="ignore", invalid="ignore"):
            self._data = data = posterior.problem.statistics(curves)
        fitted = posterior.problem.statistics()
        usual = fitted.sum_squares.sum() / fitted.n_points.sum()
        if (far := ~(data.sum_squares / data.n_points <= FURTHEST**2 * usual)).any():
            raise InputError(
                f"These curves are over {FURTHEST:,.0f} times further from the fitted data than "
                f"those vary: {listing(curves.ids[far])}. Use the units of the fitted data."
            )
        allocate(posterior, self._axis, features(posterior))  # refuses what cannot fit in memory
        usual_of_fit, self._units = usual_scores(posterior), self._axis
        if (subject := posterior.problem.subject) is None:
            self._log_density, self._z, weights = new_subjects(posterior, data, rng, done)
        else:
            self._units = Axis("subject", subjects_in(curves.covariates, subject)[1])
            known = posterior.units[: posterior.n_subjects].get_indexer(self._units.labels)
            found = new_curves_of_subjects(posterior, data, known, rng, done)
            posterior, self._log_density, self._z, weights = found
        self.curves, self._posterior = curves, posterior
        self._noise_precision = weights.noise_precision
        self._chi = draw_scores(posterior, rng, statistics=data, z=self._z, weights=weights)
        self._typicality = typicality(posterior, data, self._z, usual_of_fit)
        for text in doubts(posterior, curves, self.typicality()):
            warn(text)

    def memberships(self, *, level: str = "curve") -> xr.DataArray:
        """Each new curve's share in each feature: (chain, draw, curve, feature).

        Where a curve is more extreme than all fitted ones, its negative shares are set to 0 and
        the others rescaled; `outside` says how often. `level` is as in `Fit.memberships`.

        Example:
            >>> prediction.memberships().shape[2:]
            (5, 2)
        """
        z, axis = into_simplex(self._z), self._axis
        if of_subjects(self._posterior, level):
            z, axis = self._posterior.subject_z, self._units
        return labelled("membership", z, axis, features(self._posterior))

    def curve_weights(self) -> xr.DataArray:
        """Each new curve's weight, as in `Fit.curve_weights`: (chain, draw, curve).

        Example:
            >>> prediction.curve_weights().shape[2:]
            (5,)
        """
        return labelled("weight", self._noise_precision.copy(), self._axis)

    def outside(self) -> pd.Series:
        """The share of draws in which each curve lies outside the features' simplex, by id.

        Example:
            >>> extreme = prediction.outside() > 0.5
        """
        share = (self._z.min(axis=3) < -_ROUNDING).mean(axis=(0, 1))
        return pd.Series(share, index=pd.Index(self.curves.ids, name="id"), name="outside")

    def typicality(self) -> pd.Series:
        """The chance that a curve of the fitted population is less typical than each one, by id.

        Curves under 0.01 are named in a warning, as about 1% of typical curves are.

        Example:
            >>> least_typical = prediction.typicality().idxmin()
        """
        return pd.Series(self._typicality, pd.Index(self.curves.ids, name="id"), name="typicality")

    def fitted(self, t: Any = None) -> xr.DataArray:
        """Each new curve without noise, also where it was not observed: (chain, draw, curve, t).

        `t` is as in `Fit`. A curve outside the simplex is followed there.

        Example:
            >>> unseen = cafmmm.band(prediction.fitted(t=[11, 12, 13]))
        """
        posterior, data = self._posterior, self._data
        t_dim, basis = points(posterior.problem, t)
        values = allocate(posterior, self._axis, t_dim)
        for part in chunks(len(self.curves), posterior.sigma2.size * max(basis.shape)):
            own = self._z[:, :, part], self._chi[:, :, part], data.x[part], data.x_cov[part]
            values[:, :, part] = subject_coefficients(posterior, *own) @ basis.T
        return labelled("fitted", values, self._axis, t_dim)

    def log_density(self, *, average: bool = False) -> xr.DataArray:
        """Log density of each curve's observed values, in their units: (chain, draw, curve).

        Memberships, scores and weights are integrated out. With `average`, it is the log of the
        density's mean over draws, which is the log posterior predictive density: (curve,).
        With subjects, it is that of each subject's new curves together, along `subject`.

        Example:
            >>> prediction.log_density(average=True).shape
            (5,)
        """
        draws = labelled("log_density", self._log_density.copy(), self._units)
        if not average:
            return draws
        return draws.isel(chain=0, draw=0, drop=True).copy(data=log_mean_exp(self._log_density))

    def __repr__(self) -> str:
        beyond = int((self.outside() > 0.5).sum())
        return f"<Prediction: {len(self.curves)} curves, {beyond} mostly outside the simplex>"
