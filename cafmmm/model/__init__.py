"""The one definition of the model: priors, likelihoods and the NumPyro program."""
