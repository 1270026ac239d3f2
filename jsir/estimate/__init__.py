"""Pure stages from an objective to estimates, intervals, draws and forecasts."""

from . import _adjusted as adjusted
from . import _consensus as consensus
from . import _matching as matching
from . import _panel as panels
from . import _particles as particles
from . import priors
from ._abc import run_abc
from ._chains import Run, Settings, Start
from ._consensus import Others, Site
from ._diagnosis import HARMLESS, VAGUE, VANISHING, incidental
from ._hidden import Variant, Weighed, prior_sds, weigh_variant, with_family
from ._intervals import Assessment, assess, implied, natural
from ._maximise import Maximum, find_optimum, guided, maximise
from ._nuts import run_nuts
from ._objective import Objective, residual_correlation
from ._origins import ORIGINS, Ahead, from_origins, origins
from ._panel import PanelObjective
from ._panel_chains import Quadratics, run_panel
from ._particle_mcmc import run_particle_mcmc
from ._particles import Refinement
from ._posterior import default_priors, narrowed, prior_marginals
from ._predictive import PATHS, forecast_paths, predict
from ._profiles import PROFILE, begin_profiles
from ._search import Search, begin, evaluation_stages, final_stages, search_stages
from ._stages import Stage, run_stacked
from ._starts import FIRST_SMOOTHNESS, Starts, typical_point
from ._steps import Steps
from ._ties import Ties
from ._variants import Averaged, average, begin_variants
