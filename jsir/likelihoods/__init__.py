"""Likelihoods: pure functions of a model, its parameters and a series."""

from ._evaluate import check_likelihood as check_likelihood
from ._evaluate import evaluate as evaluate
from ._evaluate import loglik as loglik
from ._evaluate import run_checked as run_checked
from ._exact import Exact as Exact
from ._gaussian import LOW_COUNTS as LOW_COUNTS
from ._gaussian import Gaussian as Gaussian
from ._likelihood import Evaluation as Evaluation
from ._likelihood import Likelihood as Likelihood
from ._likelihood import Usage as Usage
from ._particle import Particle as Particle
from ._particle import Turn as Turn
from ._particle import pool as pool
from ._particle import weigh as weigh
from ._table import FILTERED as FILTERED
from ._table import LIKELIHOODS as LIKELIHOODS
from ._table import saved_likelihood as saved_likelihood
from ._trajectory import Trajectory as Trajectory
