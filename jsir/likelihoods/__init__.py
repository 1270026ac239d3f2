"""Likelihoods: pure functions of a model, its parameters and a series."""

from . import _loglinear as loglinear
from ._branching import Branching
from ._evaluate import check_likelihood, evaluate, loglik, negative_rate_in, run_checked
from ._exact import Exact
from ._gaussian import LOW_COUNTS, Gaussian
from ._laplace import Curves, Laplace, smoother_for
from ._likelihood import Evaluation, Likelihood, Usage
from ._linearised import (
    LONGEST_STEP,
    Linearised,
    Pace,
    Path,
    Reports,
    conditional,
    evaluation,
    first_path,
    linearise,
    measured,
    signals,
    whole_states,
)
from ._loglinear import FEEDBACKS, FREEDOM, LOADING, Signal, Spreads, Structure
from ._particle import Particle, Turn, pool, weigh
from ._profiling import Profiling
from ._summaries import Column, power
from ._synthetic import ABC, Normal, Spectral, Summarised, Synthetic, columns_of, lasting
from ._table import FILTERED, LIKELIHOODS, saved_likelihood, saved_settings
from ._trajectory import Trajectory
