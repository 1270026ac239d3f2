"""The hidden state, the processes that advance it, and the step that observes it."""

from ._chain import Chain, Compartments
from ._dynamics import ByStream, Dynamics
from ._euler import Euler
from ._generations import Generations
from ._gillespie import Gillespie
from ._hazard import Hazard, step_effects
from ._negative import NEGATIVE_ADVICE, negative_rate
from ._normal import Normals, draws_in
from ._observation import Observation, information_shares, split_missing
from ._ode import ODE
from ._poisson import PoissonSteps
from ._process import MAX_VALUES, Process, Stepped
from ._renewal import Renewal, check_mean
from ._simulate import Simulation, check_size, simulate, simulate_in_parts, simulated_model
from ._splines import DISCREPANCY, Knots, Splines
from ._state import People, Row, State
from ._tau_leap import TauLeap
