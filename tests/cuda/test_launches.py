"""The count of kernels and of returns to the host."""

import a100
import numpy as np
import pytest
from jax import lax
from launches import count

from cafmmm.sampling.runtime import compilation

pytestmark = pytest.mark.cuda


def compiled(function, *arguments, lanes=None):
    signature = compilation.Signature.of(function, arguments, a100.cards(), lanes)
    return compilation.lower(signature).compile().as_text()


def test_only_a_loop_of_unknown_length_returns_to_the_host():
    def loop(turns, values):
        return lax.fori_loop(0, turns, lambda i, v: lax.sin(v), values)

    short, long = (count(compiled(lambda v, n=n: loop(n, v), np.ones(9)), []) for n in (20, 30))
    assert long["returns"] == 0 and long["kernels"] - short["kernels"] in (10, 20)
    assert count(compiled(loop, np.int64(0), np.ones(9)), [(30,)])["returns"] == 31
