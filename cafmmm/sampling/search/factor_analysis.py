"""A quick Gaussian fit with one feature and a free covariance, which guides M and the starts."""

from typing import NamedTuple

import numpy as np

from cafmmm.model.inputs import Array, Data
from cafmmm.sampling.thresholds import MOST_EIGENFUNCTIONS, SPARE_EIGENFUNCTIONS, WHITE_COMPONENTS

_EM_STEPS = 40


class FactorAnalysis(NamedTuple):
    """Estimates in standardised units."""

    coefficients: np.ndarray  # (N, P) smoothed curves
    metric: np.ndarray  # (P, P) root of the mean Gram matrix: `c @ metric` has unit noise per axis
    spectrum: np.ndarray  # (P,) variances about the regression, on that scale, largest first
    sigma2: float
    variance: float  # of one point about the regression, noise included
    log_likelihood: float  # of an average curve

    @classmethod
    def fit(cls, data: Data) -> "FactorAnalysis":
        """EM for c_i ~ N(A x_i, S), which copes with gaps and with fewer points than functions."""
        b, x, (P, N) = data.projection.T, np.asarray(data.x).T, data.projection.shape
        grams, n = data.gram.reshape(-1, P, P), float(data.n_points.sum())
        share = np.bincount(data.pattern, minlength=len(grams)) / N
        values, axes = np.linalg.eigh(np.tensordot(share, grams, axes=1))
        metric = axes * np.sqrt(values.clip(1e-8 * values[-1]))

        def each(matrices: Array, vectors: Array) -> np.ndarray:
            if len(matrices) == 1:
                return np.matmul(vectors, matrices[0].T)
            return np.einsum("npq,nq->np", matrices[data.pattern], vectors)

        total = float(data.sum_squares.sum()) / n
        sigma2, covariance, mean = total / 4, total * np.eye(P), np.zeros((N, P))
        regress = np.linalg.pinv(x)
        for _ in range(_EM_STEPS):
            spread = np.linalg.solve(sigma2 * np.eye(P) + covariance @ grams, covariance[None])
            coefficients = mean + each(spread, b - each(grams, mean))
            mean = x @ (regress @ coefficients)
            residuals, doubt = coefficients - mean, sigma2 * share[:, None, None] * spread
            covariance = residuals.T @ residuals / N + doubt.sum(0)
            misfit = data.sum_squares.sum() - np.sum(
                coefficients * (2 * b - each(grams, coefficients))
            )
            sigma2 = max(float(misfit + N * np.sum(doubt * grams)) / n, 1e-12 * total)

        seen = b - each(grams, mean)
        left = data.sum_squares.sum() - np.sum(mean * (b + seen) + seen * each(spread, seen))
        volume = share @ np.linalg.slogdet(np.eye(P) + covariance @ grams / sigma2)[1]
        height = -float(volume + (left / sigma2 + n * np.log(2 * np.pi * sigma2)) / N) / 2
        spectrum = np.linalg.eigvalsh(metric.T @ covariance @ metric)[::-1]
        if data.shared_grid and data.n_points[0] <= P:
            # With a function per point, nothing but the flat end of the spectrum tells the noise.
            totals = (spectrum + sigma2)[: min(int(data.n_points[0]), N - x.shape[1])]
            sigma2 = max(float(np.mean(totals[len(totals) // 2 :])), 1e-12 * total)
            spectrum = np.pad(totals - sigma2, (0, P - len(totals))).clip(0.0)
        return cls(coefficients, metric, spectrum, sigma2, sigma2 + spectrum.sum() * N / n, height)

    @property
    def n_directions(self) -> int:
        """How many directions vary by more than noise alone would make them."""
        N, P = self.coefficients.shape
        threshold = max(2.0, (1 + np.sqrt(P / N)) ** 2)  # the edge of a pure-noise spectrum
        return int(np.sum(self.spectrum + self.sigma2 > threshold * self.sigma2))

    def white_variance(self, n_features: int) -> float:
        """The mean variance of the leading directions after those that memberships can take."""
        last = max(min(WHITE_COMPONENTS, len(self.coefficients) // 3), n_features)
        first = min(n_features, len(self.spectrum)) - 1
        return float(self.spectrum[first:last].mean() + self.sigma2)

    def room(self, n_features: int) -> int:
        """The most that the number of curves and the time allow."""
        return min(len(self.coefficients) // (2 * n_features), MOST_EIGENFUNCTIONS)

    def n_eigen(self, n_features: int) -> int:
        """One for each of those directions, and some to spare if they all but fill the basis.

        A covariance of full rank has many factorisations into the features' phi. With no more than
        P eigenfunctions each is a mode of its own; with more, chains pass between them.
        """
        P = len(self.spectrum)
        full = n_features > 1 and self.n_directions >= P - 1
        wanted = min(P + SPARE_EIGENFUNCTIONS, n_features * P) if full else self.n_directions
        return max(1, min(wanted, self.room(n_features)))
