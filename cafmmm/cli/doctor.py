"""`cafmmm doctor`."""

import platform
import time
from importlib import metadata
from typing import Any

import numpy as np

import cafmmm
from cafmmm.api.fit import Fit
from cafmmm.api.model import Model
from cafmmm.batch.cards import visible_cards
from cafmmm.cli.console import say
from cafmmm.errors import SamplingError
from cafmmm.posterior.likelihood import log_likelihood_given_memberships
from cafmmm.sampling.runtime.cache import describe_cache
from cafmmm.sampling.runtime.compilation import Placement
from cafmmm.sampling.runtime.devices import cores, find_devices, free_bytes
from cafmmm.simulate import mixture

_LIBRARIES = ("jax", "jaxlib", "numpyro", "arviz", "numpy", "pandas")
_OPTIONAL = ("jax-cuda12-plugin", "jax-cuda13-plugin", "distributed")
_CHAINS, _DRAWS = 2, 400
# Means of a few hundred effective draws differ by about 0.1 posterior SD.
_MOST_GAP = 0.35
_MOST_ROUNDING = 1e-6  # in a curve's log likelihood; single precision is far off that


def run(flags: dict[str, Any]) -> None:
    """Carry out the command."""
    device = flags.get("device")
    _describe_machine()
    kind = (chosen := find_devices(device)[0]).device_kind
    if Placement(device).run(_last_digit, np.float64(1.0), np.float64(2.0**-50)) != 2.0**-50:
        raise SamplingError(f"{kind} does not compute in float64. Use --device cpu.")
    say(f"float64: works on {kind}")

    say(f"\nOne simulated data set, {_CHAINS} chains. Compiling can take a minute.")
    try:
        tried = _timed_fit(f"{kind}, vectorised", device, vectorize=True)
    except RuntimeError as error:  # XLA's errors, and chains that are not finite
        raise SamplingError(f"The fit on {kind} failed: {error}\nUse --device cpu.") from None
    reference = _timed_fit("cpu, on threads", "cpu:0", vectorize=False)

    gap = largest_gap(tried, reference)
    say(f"Posterior means differ by {gap:.2f} posterior SD (at most {_MOST_GAP}).")
    agree = gap <= _MOST_GAP
    if chosen != find_devices("cpu")[0]:
        here, there = tried._posterior, tried._posterior.on("cpu:0")
        rounding = np.abs(np.subtract(*map(log_likelihood_given_memberships, (here, there)))).max()
        say(f"Log likelihoods of one draw differ by {rounding:.0e} (at most {_MOST_ROUNDING}).")
        agree = agree and rounding <= _MOST_ROUNDING
    if not agree:
        raise SamplingError(
            "The two fits do not agree. Use --device cpu --no-vectorize, and report this output."
        )
    say("The two fits agree. A fit this small says little about the speed of a batch.")


def largest_gap(first: Fit, second: Fit) -> float:
    """The root mean square difference of posterior means in SDs, for the worst quantity."""
    draws, gaps = ("chain", "draw"), []
    for quantity in (Fit.memberships, Fit.means, Fit.noise_variance):
        a, b = quantity(first), quantity(second)
        gaps.append(np.sqrt(((a.mean(draws) - b.mean(draws)) ** 2).mean() / b.var(draws).mean()))
    return float(np.max(gaps))


def _last_digit(one: Any, small: Any) -> Any:
    return one * (one + small) - one * one


def _describe_machine() -> None:
    say(f"cafmmm {cafmmm.__version__}, Python {platform.python_version()}, {platform.platform()}")
    names = [name for name in _LIBRARIES + _OPTIONAL if any(metadata.distributions(name=name))]
    say(", ".join(f"{name} {metadata.version(name)}" for name in names))
    say(f"cpu: {cores()} cores")
    cards = [device for device in find_devices(None) if device.platform != "cpu"]
    for index, card in enumerate(cards):
        room = free_bytes(card)
        memory = f", {room / 1e9:.1f} GB for JAX" if room else ""
        say(f"{card.platform}:{index}: {card.device_kind}{memory}")
    if not cards and visible_cards():
        say(
            "gpu: there is an NVIDIA card, but JAX does not use it. Install cafmmm with its `cuda` "
            "extra (Linux or WSL2), and leave JAX_PLATFORMS unset."
        )
    elif not cards:
        say("gpu: none")
    say(f"Compilation cache: {describe_cache()}")


def _timed_fit(label: str, device: str | None, vectorize: bool) -> Fit:
    basis = cafmmm.BSpline(n_basis=6)
    curves = mixture(50, n_points=15, basis=basis).curves
    options: dict[str, Any] = {"chains": _CHAINS, "draws": _DRAWS, "progress": False}
    model, began = Model("x1", n_eigen=2, basis=basis), time.perf_counter()
    model.fit(curves, device=device, vectorize=vectorize, **options)
    compiled = time.perf_counter()
    fit = model.fit(curves, device=device, vectorize=vectorize, **options)
    first, again = compiled - began, time.perf_counter() - compiled
    say(f"  {label}: {first:.1f} s the first time, {again:.1f} s once compiled")
    return fit
