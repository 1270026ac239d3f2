"""Posterior draws: priors, NUTS, particle MCMC and their diagnostics."""

from . import priors as priors
from ._sample import sample as sample
