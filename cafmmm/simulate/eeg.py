"""A simulated study shaped like the paper's case study. It holds no one's real data."""

import numpy as np
import pandas as pd

from cafmmm.data.basis import even_basis
from cafmmm.data.curves import Curves
from cafmmm.simulate.study import Study
from cafmmm.simulate.truth import CURVES, Truth, design

N_ASD, N_TD = 58, 39
AGES = (2.0, 12.0)
TERMS = ("log(age)",)


def eeg_study(seed: int = 0) -> Study:
    """Simulated relative power of 97 children's EEG, from 6 to 14 Hz in steps of 0.25 Hz.

    The covariates are `age` (2 to 12 years) and `group` (58 "ASD", 39 "TD"). One feature is a 1/f
    trend; the other has an alpha peak that moves up with log age, and the TD group has
    more of it. The truth is the same for every seed, and lies in the span of `study.basis`.

    Example:
        >>> len(cafmmm.simulate.eeg_study(seed=1).curves)
        97
    """
    hz = np.linspace(6.0, 14.0, 33)
    basis = even_basis(Curves.from_arrays(np.zeros((N_ASD + N_TD, len(hz))), hz))
    to_coefficients = np.linalg.pinv(basis.evaluate(hz)).T
    truth = Truth(
        name="EEG study",
        basis=basis,
        mean_coefficients=_means(hz) @ to_coefficients,
        loadings=_loadings(hz)[:, :, None] @ to_coefficients,
        noise_variance=0.002**2,
        terms=TERMS,
        population=_children,
        points=hz,
        t_names=("frequency (Hz)",),
        y_name="relative power",
    )
    return Study(*truth.draw(N_ASD + N_TD, seed, CURVES), truth)


def _bump(hz: np.ndarray, centre: np.ndarray | float, width: float) -> np.ndarray:
    return np.exp(-0.5 * ((hz - centre) / width) ** 2)


def _means(hz: np.ndarray) -> np.ndarray:
    """(feature, 2, hz): the closest functions linear in log age to spectra that integrate to 1."""
    maturity = np.linspace(0, 1, 21)[:, None]
    trend = (hz / 6) ** -(1.3 - 0.5 * maturity)
    peak = (0.55 + 0.45 * maturity) * _bump(hz, 8.2 + 1.5 * maturity, 0.9)
    spectra = np.stack([trend, 0.8 * trend + peak])
    spectra /= np.trapezoid(spectra, hz)[..., None]
    ages = pd.DataFrame({"age": np.geomspace(*AGES, len(maturity))})
    return np.linalg.pinv(design(TERMS, ages)) @ spectra


def _loadings(hz: np.ndarray) -> np.ndarray:
    """(feature, 3, hz): the trend varies in slope, level and theta; the peak in its shape.

    Shapes that the features share would let memberships trade against scores, and blur them.
    """
    slope, level = (hz / 6) ** -3.0 - 0.3, np.ones_like(hz)
    sharpness = _bump(hz, 9.0, 0.6) - 0.6 * _bump(hz, 9.0, 1.2)
    theta, shoulder, beta = (_bump(hz, centre, 0.7) for centre in (7.2, 10.8, 12.8))
    return np.array(
        [
            [0.045 * slope, 0.014 * level, 0.024 * theta],
            [0.050 * sharpness, 0.026 * shoulder, 0.016 * beta],
        ]
    )


def _children(n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    asd = rng.permutation(n) < round(n * N_ASD / (N_ASD + N_TD))
    # Shapes below 1 put children at both ends, which is what identifies the features.
    peak = rng.beta(np.where(asd, 0.7, 1.3), np.where(asd, 1.2, 0.6))
    age = rng.uniform(*AGES, n).round(1)
    covariates = pd.DataFrame({"age": age, "group": np.where(asd, "ASD", "TD")})
    return covariates, np.column_stack([1 - peak, peak])
