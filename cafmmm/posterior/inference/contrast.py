"""Groups' mean curves in the population, and their difference.

A group's mean is that of its subjects' own curves, scores included. Without them, two features
would allow a difference of only one shape, wherever the groups really differ.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from cafmmm.errors import InputError
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.quantities.coordinates import At, Axis, allocate, members, numbered
from cafmmm.posterior.quantities.functions import as_functions
from cafmmm.posterior.quantities.own_curves import Designs, latent
from cafmmm.posterior.quantities.population import group_masses
from cafmmm.posterior.quantities.scores import crossed


class GroupMeans(NamedTuple):
    """The means of G groups, under the same bootstrap of subjects."""

    at: Axis
    coefficients: np.ndarray  # (G, chain, draw, at, P) in the user's units

    def pair(self, a: int, b: int) -> "GroupMeans":
        """Two of the groups."""
        return GroupMeans(self.at, self.coefficients[[a, b]])

    def difference(self, posterior: Posterior, t: Any = None) -> xr.DataArray:
        """The first group's mean curve less the second's, (chain, draw, at, t)."""
        first, second = self.coefficients
        return as_functions(posterior, "contrast", first - second, t, self.at)


def two_groups(
    posterior: Posterior, a: Any, b: Any, at: At, subject: str | None, seed: int
) -> GroupMeans:
    """The means of the groups that `Fit.contrast` is given."""
    groups = [members(posterior, a), members(posterior, b)]
    if set(groups[0]) == set(groups[1]):
        raise InputError(
            "a and b are the same curves. Give two groups, such as {'sex': 'female'} and "
            "{'sex': 'male'}."
        )
    return group_means(posterior, groups, at, subject, seed)


def group_means(
    posterior: Posterior, groups: Sequence[np.ndarray], at: At, subject: str | None, seed: int
) -> GroupMeans:
    """The means of groups of positions, with the covariates in `at` made equal."""
    problem, designs = posterior.problem, Designs(posterior, at)
    shape = allocate(posterior, designs.at, numbered("", problem.basis.n_basis)).shape
    coefficients = np.zeros((len(groups), *shape))
    all_masses = group_masses(posterior, groups, subject, seed)
    for g, (rows, masses) in enumerate(zip(groups, all_masses, strict=True)):
        # Curves are linear in z ⊗ x and z ⊗ chi ⊗ x_cov, so only those need averaging.
        for part, z, chi in latent(posterior, rows):
            z = (z * masses[:, :, part, None]).mT
            for row, (x, x_cov) in enumerate(zip(designs.x, designs.x_cov, strict=True)):
                for moments, functions in (
                    (z @ x[rows[part]], posterior.mean_coefficients),
                    (z @ crossed(chi, x_cov[rows[part]]), posterior.loadings),
                ):
                    flat = functions.reshape(*moments.shape, -1)
                    coefficients[g, :, :, row] += np.einsum("hdkj,hdkjp->hdp", moments, flat)
    return GroupMeans(designs.at, problem.offset + problem.scale * coefficients)
