"""Every threshold by which a fit is judged, by topic, each with its reason."""

import math
from typing import NamedTuple

# Convergence

MAX_RHAT = 1.01  # as Vehtari et al. (2021) advise
MIN_ESS = 400  # likewise: 100 for each of four chains
NEARLY_MIXED_RHAT = 1.1  # the older rule; below it, more draws usually suffice
FEW_DRAWS = 50  # with fewer, R-hat can pass 1.1 even for independent draws
PINNED_SHARE = 0.9  # of the draws at exactly 0 or 1; the ranks of the rest raise false alarms

# Modes. Chains differ when their means do, in root mean square over a family, by more than both of

MODE_POSTERIOR_SDS = 1.0  # so that the difference matters
MODE_MONTE_CARLO_ERRORS = 4.0  # and is not chance
SETTLED_ESS = 10  # a chain whose typical quantity has less is still wandering, and is in no mode
WEAK_LEAD = 20  # in score, which leaves out the prior; that can overturn so much
CLEAR_LEAD_ERRORS = 2.0  # standard errors of a lead in leave-one-out density, as for two models
DIFFERENT_SDS = 3.0  # of a difference between modes; many curves and points are compared
DIFFERENT_MEMBERSHIP = 0.1  # a smaller change of a curve's share is not worth naming

# Features

SIGNIFICANT_GAIN = 3  # SDs of chance over one feature; the gain is skewed, so two are too few
CHANCE_OF_MIXTURE = 0.005  # that one Gaussian population's bimodality is taken for a mixture's
GAUSSIAN_BIMODALITY = 3.0  # each feature of a mixture has less, if not always beyond chance
DISAGREES = 0.35  # in a known share; twice the usual error of real curves' memberships
MOSTLY_LEVEL = 0.8  # of the squared difference between features, which is then near to a constant
SCORE_ERROR = 1.0  # a curve, in the sampler's score; nearer the threshold, the integral decides
CONSTANT_SD = 0.02  # of raw memberships; identification would stretch them over tenfold
CONSTANT_SIGNAL = 0.25  # variance of memberships between curves, over that within: half in SDs
EMPTY_LARGEST = 0.05  # the largest raw share of a feature that is all extrapolation
EMPTY_MEAN = 0.03  # the mean share of a feature that rests on about one curve in 30
CLUSTERED_ALPHA = 0.15  # below this alpha_3, about four curves in five have 95% of one feature
RANK_TOLERANCE = 0.005  # of Lemma 2.1's matrix C; memberships are never exactly equal

# Stability: the median over refits of the lowest correlation of memberships with the fit's own.

RECURRING = 0.9  # four-fifths of a membership's variance is found again
ROUGHLY_RECURRING = 0.8  # below it, over a third of a membership's variance is not found again

# Eigenfunctions. One is missing if residuals vary in some direction by more than both of

MISSED_VARIANCE = 2.0  # times the noise, the bar that `n_eigen="auto"` sets too
MISSED_OVER_CHANCE = 1.5  # times the edge of the Marchenko-Pastur law, which samples overshoot

# New curves

ATYPICAL = 0.01  # the share of typical curves that are flagged
TYPICALITY_DF = 8  # of Student's t for their scores, which real curves give a long upper tail
FAR_OUTSIDE = 0.5  # of a covariate's fitted range; a new sample seldom passes it by so much
FURTHEST = 1e4  # in SDs of the fitted data; beyond it, sums of squares lose all accuracy

# Effects, groups and sensitivity to the priors

FEWEST_SUBJECTS = 5  # of a group; with fewer, no masses make up for what the sample lacks
LEAST_RELIABILITY = CONSTANT_SIGNAL / (1 + CONSTANT_SIGNAL)  # the same, as a share of the variance
RELIABLE = 0.95  # from here on, the correction of memberships is too small to mention
PROMINENCE = 0.05  # of the mean curve's range; lesser bumps are not reported as peaks
SENSITIVE = 0.05  # as Kallioinen et al. (2024) advise
SENSITIVE_OVER_CHANCE = 2.0  # times the largest under weights unrelated to the draws; itself noisy


def pareto_limit(n_draws: int) -> float:
    """The largest Pareto k at which importance sampling is trusted (Vehtari et al. 2024)."""
    return min(0.7, 1 - 1 / math.log10(max(n_draws, 10)))


# Model checks. Real data fail any test of significance, so a misfit must be large as well.


class Sizes(NamedTuple):
    """Past `note` a check fails, and past `warning` the misfit can change shapes or features."""

    note: float
    warning: float = math.inf


CHANCE_SDS = 4.0  # of the replicates; with seven checks and few replicates, three are too few
CHANCE_OF_MEAN = 0.005  # of a false alarm at any point of the mean curve

# In SDs between curves. The first is the mean's standard error with 100 curves; the second shows
# in a figure.
MEAN_ERROR = Sizes(0.1, 0.2)
# Above what is expected. At 0.3, points carry about half the information that the model assumes.
CORRELATION = Sizes(0.3)
SMOOTH_SHARE = 0.1  # of the variance between curves; so much left in the residuals is a warning
SLIGHT_SHARE = 0.001  # less would not show in a figure, so no larger basis is advised
# Times what is expected. Noisy curves then have 1.7 and 6 times the weight that they deserve.
NOISE_BETWEEN_CURVES = Sizes(1.3, 2.5)
# Times what is expected. At the second, quiet stretches of t have next to no say in the features.
NOISE_ALONG_T = Sizes(1.5, 5.0)
# Times the expected kurtosis. The first is that of Student's t with 8 degrees of freedom; at the
# second, a few values or curves make up most of the variance.
KURTOSIS = Sizes(1.5, 6.0)
# Times what is expected. At the second, one curve weighs in the fit like 25 or more.
WORST_CURVE = Sizes(2.0, 5.0)
# Skewness that a transform removes: that of log-normal values that vary by 17%, and by 45%.
SKEWNESS = Sizes(0.5, 1.5)
