"""Estimate the transmission rate β(t) and R0 of epidemics from case counts.

Importing jsir turns on JAX's 64-bit mode.
"""

import jax as _jax

from ._errors import InputError, ResultWarning
from .batch import Batch
from .data import Series, Unreadable, measles, read, read_stack
from .inference import Auto, compare, fit, forecast
from .likelihoods import Evaluation, Exact, Gaussian, Particle, Trajectory, evaluate, loglik
from .models import (
    BetaBinomial,
    Binomial,
    Constant,
    Custom,
    Flow,
    Model,
    NegativeBinomial,
    Parameter,
    Periods,
    Poisson,
    Reporting,
    Seasonal,
    Sinusoid,
    Smooth,
    Terms,
    seir,
    sir,
)
from .statespace import (
    ODE,
    Gillespie,
    Hazard,
    PoissonSteps,
    Renewal,
    Simulation,
    TauLeap,
    simulate,
    step_effects,
)
from .reconstruction import FC, SI, TSIR, Gradient, Reconstruction, S, reconstruct, simulate_tsir
from .results import Estimate, Problem, Result, Results, load
from .sampling import priors, sample
from .studies import Study, study

# No module makes a JAX array on import, so this is early enough.
_jax.config.update("jax_enable_x64", True)

__all__ = [
    "FC",
    "ODE",
    "SI",
    "TSIR",
    "Auto",
    "Batch",
    "BetaBinomial",
    "Binomial",
    "Constant",
    "Custom",
    "Estimate",
    "Evaluation",
    "Exact",
    "Flow",
    "Gaussian",
    "Gillespie",
    "Gradient",
    "Hazard",
    "InputError",
    "Model",
    "NegativeBinomial",
    "Parameter",
    "Particle",
    "Periods",
    "Poisson",
    "PoissonSteps",
    "Problem",
    "Reconstruction",
    "Renewal",
    "Reporting",
    "Result",
    "ResultWarning",
    "Results",
    "S",
    "Seasonal",
    "Series",
    "Simulation",
    "Sinusoid",
    "Smooth",
    "Study",
    "TauLeap",
    "Terms",
    "Trajectory",
    "Unreadable",
    "compare",
    "evaluate",
    "fit",
    "forecast",
    "load",
    "loglik",
    "measles",
    "priors",
    "read",
    "read_stack",
    "reconstruct",
    "sample",
    "seir",
    "simulate",
    "simulate_tsir",
    "sir",
    "step_effects",
    "study",
]
