"""The pooled form as a user meets it."""

import numpy as np

import cafmmm


def growth_curves(seed, n=90, noise=0.25):
    """Heights by Preece and Baines' (1978) first model, at ages that are unevenly spaced."""
    rng, ages = np.random.default_rng(seed), np.r_[1:2:0.25, 2:8, 8:18.5:0.5]
    boy = rng.integers(2, size=(n, 1))
    adult, spurt = rng.normal(164 + 13 * boy, 6), rng.normal(12 + 2.3 * boy, 0.95)
    slow, fast = rng.normal(0.125 - 0.015 * boy, 0.012), rng.normal(1.15, 0.13, (n, 1))
    rates = np.exp(slow * (ages - spurt)) + np.exp(fast * (ages - spurt))
    heights = adult - 2 * rng.normal(12, 1.2, (n, 1)) / rates - 25 * np.exp(-ages / 1.2)
    return cafmmm.Curves.from_arrays(rng.normal(heights, noise), ages)
