# The public names. Each is imported when it is first used.

from ._errors import InputError, ResultWarning
from .backtests import Backtest, backtest
from .batch import Batch
from .data import Series, Unreadable, measles, read, read_stack
from .estimate import Maximum, Objective, PanelObjective, maximise, priors
from .likelihoods import (
    ABC,
    Branching,
    Evaluation,
    Exact,
    Gaussian,
    Laplace,
    Likelihood,
    Particle,
    Profiling,
    Spectral,
    Synthetic,
    Trajectory,
    evaluate,
    loglik,
)
from .models import (
    BetaBinomial,
    Binomial,
    Constant,
    Custom,
    Drift,
    Flow,
    Model,
    NegativeBinomial,
    Noise,
    Parameter,
    Periods,
    Poisson,
    Reporting,
    Role,
    Seasonal,
    Sinusoid,
    Smooth,
    Stream,
    Terms,
    Transmission,
    seir,
    sir,
)
from .reconstruction import FC, SI, TSIR, Gradient, Reconstruction, S, reconstruct, simulate_tsir
from .results import Estimate, Problem, Result, Results, load, score
from .statespace import (
    ODE,
    Euler,
    Gillespie,
    Hazard,
    PoissonSteps,
    Process,
    Renewal,
    Simulation,
    Stepped,
    TauLeap,
    simulate,
    step_effects,
)
from .studies import Study, study
from .workflow import Auto, compare, fit, forecast, objective, probe, sample, use_cache

__all__ = [  # noqa: RUF022 (by subject, so that the whole of jsir can be seen at a glance)
    "read", "read_stack", "measles", "Series", "Unreadable",
    "sir", "seir", "Model", "Flow", "Noise", "Stream", "Parameter", "Role",
    "Transmission", "Constant", "Sinusoid", "Seasonal", "Smooth", "Periods", "Terms", "Custom",
    "Drift",
    "Reporting", "NegativeBinomial", "Poisson", "Binomial", "BetaBinomial",
    "simulate", "simulate_tsir", "step_effects", "Simulation",
    "Process", "Stepped", "ODE", "Gillespie", "TauLeap", "Hazard", "PoissonSteps", "Renewal",
    "Euler",
    "loglik", "evaluate", "Evaluation", "Likelihood",
    "Trajectory", "Gaussian", "Branching", "Laplace", "Profiling", "Particle", "Exact",
    "Synthetic", "Spectral", "ABC",
    "reconstruct", "Reconstruction", "SI", "S", "FC", "TSIR", "Gradient",
    "fit", "sample", "priors", "compare", "probe", "forecast", "Auto", "Batch", "study", "Study",
    "backtest", "Backtest", "score", "use_cache",
    "objective", "maximise", "Objective", "PanelObjective", "Maximum",
    "load", "Result", "Results", "Estimate", "Problem", "InputError", "ResultWarning",
]  # fmt: skip
