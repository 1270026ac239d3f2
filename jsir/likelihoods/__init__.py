"""Likelihoods: pure functions of a model, its parameters and a series."""

from ._evaluate import check_likelihood as check_likelihood
from ._evaluate import evaluate as evaluate
from ._evaluate import loglik as loglik
from ._evaluate import run_checked as run_checked
from ._evaluate import run_likelihood as run_likelihood
from ._evaluation import Evaluation as Evaluation
from ._evaluation import Likelihood as Likelihood
from ._evaluation import split_missing as split_missing
from ._exact import Exact as Exact
from ._gaussian import Gaussian as Gaussian
from ._particle import Particle as Particle
from ._particle import pool as pool
from ._particle import weigh as weigh
from ._problems import LOW_COUNTS as LOW_COUNTS
from ._problems import problems as problems
from ._trajectory import Trajectory as Trajectory
