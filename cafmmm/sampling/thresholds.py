"""Every threshold of the search and of the stopping rule, by topic, each with its reason."""

import math

# The form of the model

MOST_EIGENFUNCTIONS = 14  # without a shared covariance; a sweep costs about their number cubed
SPARE_EIGENFUNCTIONS = 2  # beyond a full rank, so that chains pass between its factorisations
FEW_EIGENFUNCTIONS = 5  # up to here the paper's form is as quick as the shared one
OWN_EIGENFUNCTIONS = 2  # beside a shared covariance; one predicts worse
AT_NOISE = 1.15  # times the noise variance; a fit that leaves less leaves nothing to share
# In log likelihood a curve, over one Gaussian population. The paper's studies gain 4 to 12. Real
# curves, whose best mode by likelihood is often the wrong one, mostly gain under 2, and at most 6.
CLEAR_GAIN = 3.0
FORM_CLIMBS = 6  # starts that try it, or twice as many in doubt; one in three reaches the best mode
SPARE_POINTS = 0.15  # of a curve's points beyond the basis, or nothing tells sigma² from the rest

# The pooled form

SHRINKAGES = (0.9, 0.5, 0.2, 0.05, 0.01)  # the path; a chain keeps its mode over such steps
USUAL_SHRINKAGE = 0.2  # more blurs features with the main deviations, and less lets chance in
WHITE_COMPONENTS = 15  # set the level of the white noise, which a larger basis must not lower
LEAST_SHARE = 0.02  # of that noise, between subjects and within them; each needs a proper prior
CROWDED = 1024  # curves, over which sweeps slide; with fewer, reflections do as well
FOLDS = 5
FOLDS_AGREE = 0.95  # the mean likeness of two folds, which share three-quarters of their curves
SHARPER = 0.7  # a clear fall in bimodality: over half the way from a Gaussian's to a uniform's

# Starts

SEARCHED_CURVES = 500  # of more than twice as many; modes differ in W, which so many determine
# Each is a guess of `starts.GUESSES` and the heat from which it cools. Little heat keeps a good
# guess, and much forgives a poor one. The last two are run only where sweeps are cheap.
STARTS = ((0, 0.9), (1, 0.9), (2, 0.5), (2, 0.9), (1, 0.5), (2, 0.2))
MOST_COMPONENTS = 12  # principal components in a third moment; with more it is mostly noise
SHARP = 300  # curves vary this many times more than noise, and sweeps descend too slowly
MOST_CLIMBED = 800  # elements of W; a step of a climb costs their number cubed

# Searches. Their scores are approximate log likelihoods.


def margin(n_coefficients: int) -> float:
    """The difference in score that two short runs in one mode do not reach: about three SDs."""
    return 5 + 1.5 * math.sqrt(n_coefficients)


SEARCHES = 6  # at most, by a chain that lags; about every other one reaches the best mode
REFITS = 3  # on resamples, of the paper's form: the fewest whose median outvotes a lost search

# Trajectories, in leapfrog steps

ACCEPTANCE = 0.75  # near the optimum for HMC, on the safe side
FIRST_STEPS = 12  # enough to tune the step size by
USUAL_STEPS = 36  # about the width of the widest direction, where the data determine the features
LONG_STEPS = 72  # in slow runs, and with a shared covariance, which z can trade variance with
STEPS_IN_SWEEPS = 19  # a round's sweeps cost as much as so many
WARM_UP_WORK = 80_000  # steps times curves, beyond which up to half the steps are saved

# Stopping

FIRST_CHECK = 250  # draws a chain; fewer can hardly reach the ESS that is needed
MOST_DRAWS = 1000  # stored a chain; a longer run is thinned
FEWEST_DRAWS = 400  # likewise, however many curves there are
MOST_STORED = 10**7  # numbers a chain; fewer draws are kept, and then curves' own in 32 bits
BUDGET = 2e10  # in the units of `default_budget`: a few minutes of one core
FEWEST_SWEEPS, MOST_SWEEPS = 3_000, 200_000  # of a default budget
PATIENCE = 5  # a default budget is given up after one part in so many,
HOPELESS_ESS = 200  # if at its rate so far the whole would give less: half of what is needed
