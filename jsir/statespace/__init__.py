"""The hidden state, the processes that advance it, and the step that observes it."""

from ._dynamics import Dynamics as Dynamics
from ._gillespie import Gillespie as Gillespie
from ._hazard import Hazard as Hazard
from ._hazard import step_effects as step_effects
from ._observation import Observation as Observation
from ._observation import split_missing as split_missing
from ._ode import ODE as ODE
from ._poisson import PoissonSteps as PoissonSteps
from ._process import Process as Process
from ._process import Stepped as Stepped
from ._renewal import Renewal as Renewal
from ._simulate import Simulation as Simulation
from ._simulate import simulate as simulate
from ._simulate import simulated_model as simulated_model
from ._state import People as People
from ._state import Row as Row
from ._state import State as State
from ._tau_leap import TauLeap as TauLeap
