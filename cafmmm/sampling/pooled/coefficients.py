"""The curves' coefficients c, which most updates of the pooled form hold still.

With d_i = z_i ⊗ √w_i x_i, the deviation is u_i = √w_i (c_i - b_s) - W'd_i, where b_s is any
subject's. Updates need only a few sums of it, so it is formed once they are all done.
"""

from typing import NamedTuple

from cafmmm.model.batched import contract, kron, total, weigh
from cafmmm.model.inputs import Array, MaybeArray
from cafmmm.model.state import State
from cafmmm.model.subjects import by_subject, subject_deviations
from cafmmm.sampling.target import Target


class Coefficients(NamedTuple):
    """√w c, and what stays as it is with it. The sums leave out masked curves."""

    x: Array  # (Q, N) √w x, whose first row is √w
    values: Array  # (P, N)
    squares: Array  # (P, P) their sum of squares
    sums: MaybeArray = None  # (P, S) of w c, for each subject
    sizes: MaybeArray = None  # (S,) of w

    @classmethod
    def of(cls, state: State, target: Target) -> "Coefficients":
        """Those that the state's deviations give."""
        x = target.data.x * (1.0 if state.weight is None else state.weight**0.5)
        values, S = state.deviation + _expected(state, target, x), state.variant.subjects
        sums = [by_subject(target.data, one * x[0], S) for one in (values, x[0]) if S]
        return cls(x, values, (values * target.present) @ values.T, *sums)

    def released(self, state: State, target: Target) -> State:
        """The state with the deviations that they leave it."""
        return state._replace(deviation=self.values - _expected(state, target, self.x))

    def quadratic(self, state: State, target: Target) -> tuple[Array, Array]:
        """The information (K, K, N) and gradient (K, N) of log p(c_i | z_i) at the present z."""
        (K, Q, P), x = state.W.shape, self.x
        white = state.W.reshape(-1, P) @ state.shared_root
        products = (white @ white.T).reshape(K, Q, K, Q).swapaxes(1, 2).reshape(K, K, Q * Q, 1)
        information, rows = contract(products, kron(x, x)), white @ state.shared_root.T
        pull = rows @ self.values
        if self.sums is not None:
            pull -= (rows @ subject_deviations(state))[:, target.data.subject] * x[0]
        return information, (pull.reshape(K, Q, -1) * x).sum(1) - weigh(information, state.z)

    def design_sums(self, state: State, target: Target) -> Array:
        """Each subject's sum of √w d, (K Q, S)."""
        return by_subject(target.data, kron(state.z, self.x) * self.x[0], len(self.sizes))

    def moments(self, state: State, target: Target) -> tuple[Array, Array, Array]:
        """The sums of d d' (K Q, K Q), d u' (K Q, P) and u u' (P, P)."""
        design, W = kron(state.z * target.present, self.x), state.W.reshape(-1, len(self.values))
        gram, cross, squares = design @ design.T, design @ self.values.T, self.squares
        if self.sums is not None:
            b = subject_deviations(state)
            cross -= self.design_sums(state, target) @ b.T
            squares -= self.sums @ b.T + b @ (self.sums - self.sizes * b).T
        left = cross - gram @ W
        return gram, left, squares - cross.T @ W - W.T @ left


def along_edge(information: Array, gradient: Array, edge: Array) -> tuple[Array, Array]:
    """The gradient and the information (N,) of a `quadratic`, along a direction (K,) of z."""
    return total(edge[:, None] * gradient), total(edge[:, None] * weigh(information, edge))


def _expected(state: State, target: Target, x: Array) -> Array:
    mean = state.W.reshape(-1, state.W.shape[-1]).T @ kron(state.z, x)
    if state.subject_scores is None:
        return mean
    return mean + subject_deviations(state)[:, target.data.subject] * x[0]
