"""Tests of whether a transition leaves the program's density invariant.

Thousands of independent (parameters, data) pairs are drawn from the joint distribution. An exact
transition of the parameters keeps that distribution, so no statistic's mean may change. Replicates
are independent, so z-scores are standard normal however slowly the transition mixes.

    outcome = invariance(case, UpdateStep(update))  # one update, with the data held
    outcome = geweke(case, KernelStep(kernel, tuning))  # a kernel, alternating with new data
    assert outcome.worst < PASS, outcome  # and with a fault: assert outcome.worst > FAIL

A step is any `step(case, sites, rng, beta) -> sites`. It compiles once for each shape of case.
The default sampler's steps are given masked curves, as in a fit, so one that counts them fails.
"""

from dataclasses import dataclass
from functools import cache

import jax
import numpy as np
import pytest

from cafmmm.model.state import from_sites, to_sites
from cafmmm.sampling.kernels import gibbs, rounds
from cafmmm.sampling.padding import cropped_state, padded_chain, padded_target
from cafmmm.sampling.pooled import round as pooled_round
from cafmmm.sampling.pooled.coefficients import Coefficients
from cafmmm.sampling.runtime import compilation, engine
from cafmmm.sampling.runtime.tasks import Chain, Control
from cafmmm.sampling.runtime.variates import Variates, requests
from cafmmm.sampling.target import Target

PASS = 5.0  # the largest of 300 standard normal numbers exceeds this once in 6,000 times
FAIL = 7.0
REPLICATES = 5000
BLANKS = 3


@cache
def target_of(case):
    """The case's target, still with placeholder data."""
    target = Target.build(case.problem, case.priors)
    return target if case.n_eigen else target.shrunk(case.facts)


def with_data(target, reduced):
    """The target given one replicate of `case.reduce(y)`."""
    projection, sum_squares = reduced
    data = target.data._replace(projection=projection, sum_squares=sum_squares)
    return target._replace(data=data)


def fixed_tuning(case, step_size=0.3, n_steps=3, sharpness=1.0):
    """A trajectory's tuning that depends on no state, with masses that are far from a unit's."""
    gram, features = case.problem.statistics().gram.mean(0), np.eye(case.n_features) + 0.3
    of_curves = sharpness * np.linspace(0.1, 0.4, case.n_curves)
    return {
        "information": 3 * np.einsum("kl,pq->kplq", features, gram),
        "sharpness": np.eye(case.n_features - 1)[..., None] * of_curves,
        **({"shared_information": gram / 4} if case.variant.shared_covariance else {}),
        "step_size": np.float64(step_size),
        "n_steps": np.int64(n_steps),
    }


def with_padding(update):
    """`update(random, state, target, *extra)` among masked curves, whose scores must stay at 0."""

    def padded(random, state, target, *extra):
        N = state.z.shape[1]
        tuned = len(extra) == 1 and isinstance(extra[0], dict)
        state, tuning = padded_chain(Chain(state, extra[0] if tuned else {}), N + BLANKS)
        target = padded_target(target, N + BLANKS)
        state, stats = update(random, state, target, *([tuning] if tuned else extra))
        stray = sum((a[:, N:] ** 2).sum() for a in (state.chi, state.deviation) if a is not None)
        # The pooled form moves the masked curves too, so that they can be curves that are held out.
        sigma2 = jax.numpy.where((stray == 0) | state.pooled, state.sigma2, np.nan)
        return cropped_state(state._replace(sigma2=sigma2), N), stats

    return padded


def _replicated(one):
    """Compiles `one(state, random, target, extra) -> State` for replicates of the first two."""

    def on_all(sites, reduced, random, target, extra):
        def on_one(own):
            return to_sites(one(from_sites(own[0]), own[2], with_data(target, own[1]), extra))

        # A loop runs the very program that a chain does, and is faster on a CPU than vmap.
        return jax.lax.map(on_one, (sites, reduced, random))

    compiled = jax.jit(on_all, compiler_options=compilation.cpu_options())

    def run(case, sites, random, beta, extra):
        parameters = {name: value for name, value in sites.items() if name != "y"}
        target = target_of(case)._replace(beta=np.float64(beta))
        with jax.enable_x64(True):
            moved = compiled(parameters, case.reduce(sites["y"]), random, target, extra)
            return jax.device_get(moved) | {"y": sites["y"]}

    return run


class UpdateStep:
    """An `update(random, state, target)` as a step, or one that also takes `tuning(case)`."""

    def __init__(self, update, tuning=None, padding=True):
        update = with_padding(update) if padding else update
        self._update, self._tuning, self._counts = update, tuning, {}
        self._run = _replicated(
            lambda state, pools, target, extra: update(Variates(*pools), state, target, *extra)[0]
        )

    def _extra(self, case, **options):
        return () if self._tuning is None else (self._tuning(case, **options),)

    def counts(self, case):
        """How many normal and uniform numbers the update takes."""

        def once(random, arguments):
            return self._update(random, from_sites(arguments[0]), *arguments[1:])

        if case not in self._counts:
            sites = {k: v[0] for k, v in case.draw(np.random.default_rng(0), 1).items()}
            with jax.enable_x64(True):
                self._counts[case] = requests(once, (sites, target_of(case), *self._extra(case)))[
                    0
                ].used
        return self._counts[case]

    def given(self, case, sites, normals, uniforms, beta=1.0, **options):
        """The step with these random numbers, both (replicate, count), and options for `tuning`."""
        return self._run(case, sites, (normals, uniforms), beta, self._extra(case, **options))

    def __call__(self, case, sites, rng, beta, normal_scale=1.0, **options):
        """A `normal_scale` other than 1 is a wrong variance, which needs no new compiling."""
        n, (normals, uniforms) = len(sites["y"]), self.counts(case)
        pools = normal_scale * rng.standard_normal((n, normals)), rng.random((n, uniforms))
        return self.given(case, sites, *pools, beta, **options)


class KernelStep:
    """One call of a kernel, with one round per draw, as a step.

    Args:
        tuning: `tuning(case)` gives the chain's tuning.
        prepare: `prepare(patch, faults)` may patch the source while the kernel is traced, say to
            shorten CHUNK. `faults` holds traced numbers, so one program serves with and without.
        faults: their names. Each is 0 unless a call gives it.
    """

    def __init__(self, kernel, tuning=fixed_tuning, prepare=None, faults=()):
        def call(key, state, target, tuning):
            chain = Chain(state, tuning)
            return engine.Keyed(kernel)(key, chain, target, Control(np.int64(1))).chain.state, {}

        run = with_padding(call) if getattr(kernel, "allows_padding", False) else call

        def one(state, key, target, extra):
            with pytest.MonkeyPatch.context() as patch:
                if prepare is not None:
                    prepare(patch, extra[1])
                return run(key, state, target, extra[0])[0]

        self._run, self._tuning, self._faults = _replicated(one), tuning, dict.fromkeys(faults, 0.0)

    def __call__(self, case, sites, rng, beta, **faults):
        keys = rng.integers(2**32, size=(len(sites["y"]), 2), dtype=np.uint32)
        sizes = {name: np.float64(size) for name, size in (self._faults | faults).items()}
        return self._run(case, sites, keys, beta, (self._tuning(case), sizes))


def add_to_gamma_shapes(patch, amount):
    """A fault: every gamma draw gets this much more shape."""
    trial, step = Variates.gamma_trial, Variates.overrelaxed_gamma
    patch.setattr(Variates, "overrelaxed_gamma", lambda self, a, *r: step(self, a + amount, *r))
    patch.setattr(Variates, "gamma_trial", lambda self, shape: trial(self, shape + amount))


def halve_metropolis_ratios(patch):
    """A fault: every Metropolis step takes the root of its ratio."""
    accept = Variates.accept
    patch.setattr(Variates, "accept", lambda self, ratio: accept(self, ratio / 2))


def shorten_calls(patch):
    """Short calls see new data more often, which is what lets an error build up."""
    for module in (gibbs, rounds):
        patch.setattr(module, "CHUNK", 2)
    patch.setattr(pooled_round, "_REFLECTIONS", 2)


def holding(update, **options):
    """An update of the pooled form that takes the curves' coefficients, with u drawn out again."""

    def whole(random, state, target):
        held = Coefficients.of(state, target)
        moved, stats = update(random, state._replace(deviation=None), target, held, **options)
        return held.released(moved, target), stats

    return whole


def _statistics(case, sites, beta):
    """Named (replicate,) arrays: each site's log density and size, and products across sites."""
    columns, n = {}, len(sites["y"])

    def add(name, values, axes=2):
        flat = values.reshape(n, -1)
        columns[name] = flat @ np.ones(flat.shape[1])
        for axis in range(1, min(values.ndim, axes + 1)):
            if 1 < values.shape[axis] <= 4:
                index = np.indices(values.shape[1:])[axis - 1].ravel()
                for i, part in enumerate(np.eye(values.shape[axis])[index].T @ flat.T):
                    columns[f"{name}, {i} on axis {axis}"] = part

    for name, terms in case.log_densities(sites, beta).items():
        add(f"log density of {name}", terms)
        if name == "z" or (name != "y" and sites[name].min() <= 0):
            add(name, sites[name], axes=1)
            add(f"{name}²", sites[name] ** 2)
        elif name != "y":
            add(f"log {name}", np.log(sites[name]))
    fitted = case.fitted(sites)
    if case.n_eigen:
        chi, phi = sites["chi"], sites["phi"]
    else:  # The whitened deviations are the scores.
        chi, phi = sites["deviation"] @ sites["shared_root"], sites["shared_root"][:, None]
    squared_products = {
        "chi by chi": np.triu(chi.mT @ chi, 1),
        "chi by x": chi.mT @ case.problem.statistics().x,
        "phi by phi": np.triu((phi @ phi.mT).sum(1), 1),
        "phi by nu": (phi @ sites["nu"][..., None]).sum(1),
    }
    if "subject_scores" in sites:
        psi = sites["subject_scores"][:, case.subjects]
        squared_products["psi by psi"] = np.triu(psi.mT @ psi, 1)
        squared_products["psi by x"] = psi.mT @ case.problem.statistics().x
        squared_products["psi by chi"] = psi.mT @ chi
    if "deviation" in sites:
        squared_products["chi by deviation"] = chi.mT @ sites["deviation"]
    for name, products in squared_products.items():
        add(name, products, axes=0)
        add(f"({name})²", products**2, axes=1)
    add("residuals²", (sites["y"] - fitted) ** 2)
    add("residuals by fitted", (sites["y"] - fitted) * fitted / np.sqrt(sites["sigma2"][:, None]))
    for name in sorted(sites.keys() & {"weight", "noise_weight"}):
        add(f"spread of {name}", np.log(sites[name]).var(1))
        add(f"{name} by chi²", np.log(sites[name]) * ((chi**2).mean(2) - 1))
    if "z" in sites:
        add("least z", sites["z"].min(1))
        add("spread of z", sites["z"].var(1))
        add("spread of nu", sites["nu"].var(1), axes=0)
    return columns


@cache
def _scales(case, beta):
    columns = _statistics(case, case.draw(np.random.default_rng(0), 300, beta), beta)
    low, centre, high = np.quantile(list(columns.values()), [0.1, 0.5, 0.9], axis=1)[..., None]
    return list(columns), centre, high - low + 1e-3


def _bounded(case, sites, beta):
    """The statistics (statistic, replicate), squashed into (-1, 1) so that no tail is heavy."""
    _, centre, width = _scales(case, beta)
    return np.tanh((np.array(list(_statistics(case, sites, beta).values())) - centre) / width)


@dataclass(frozen=True, repr=False)
class Outcome:
    """z-scores of the change in each statistic's mean, and the sites at the start and the end."""

    scores: dict[str, float]
    before: dict[str, np.ndarray]
    after: dict[str, np.ndarray]

    @classmethod
    def of(cls, names, changes, before, after):
        assert np.isfinite(changes).all(), "the transition reached numbers that are not finite"
        # The floor keeps rounding errors in what did not move from counting.
        error = changes.std(1, ddof=1) / np.sqrt(changes.shape[1]) + 1e-9
        return cls(dict(zip(names, changes.mean(1) / error, strict=True)), before, after)

    @property
    def worst(self):
        """The largest absolute z-score."""
        return max(map(abs, self.scores.values()))

    @property
    def moved(self):
        """For each site that changed at all, the share of its elements that did."""
        shares = {
            name: 1 - np.isclose(self.after[name], old, rtol=1e-9, atol=1e-12).mean()
            for name, old in self.before.items()
        }
        return {name: share for name, share in shares.items() if share > 0}

    def __repr__(self):
        largest = sorted(self.scores.items(), key=lambda item: -abs(item[1]))[:4]
        return "; ".join(f"{name}: z = {score:.1f}" for name, score in largest)


@cache
def _start(case, n, beta):
    sites = case.draw(np.random.default_rng(1), n, beta)
    return sites, _bounded(case, sites, beta)


def invariance(case, step, *, beta=1.0, repeats=4, n=REPLICATES, seed=2):
    """Apply `step` some times with the data held, and compare each replicate with its start."""
    rng, (start, initial) = np.random.default_rng(seed), _start(case, n, beta)
    sites = start
    for _ in range(repeats):
        sites = step(case, sites, rng, beta)
    return Outcome.of(_scales(case, beta)[0], _bounded(case, sites, beta) - initial, start, sites)


def geweke(case, step, *, beta=1.0, repeats=20, n=500, seed=2):
    """Geweke's (2004) test: n chains alternate `step` with new data, so that an error builds up,
    and each chain's averages are compared with those of as many independent draws."""
    rng, changes = np.random.default_rng(seed), 0.0
    sites = start = case.draw(rng, n, beta)
    for _ in range(repeats):
        sites = step(case, case.redraw_data(rng, sites, beta), rng, beta)
        changes += _bounded(case, sites, beta) - _bounded(case, case.draw(rng, n, beta), beta)
    return Outcome.of(_scales(case, beta)[0], changes / repeats, start, sites)
