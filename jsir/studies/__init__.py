"""Simulation studies: the papers', and the user's own."""

from ._ganyani import ganyani_exponent, ganyani_removals
from ._gostic import gostic_drift, gostic_streams
from ._jagan import jagan_noise, jagan_ptpi, jagan_sensitivity
from ._own import study
from ._park import park_constant, park_density, park_seasonal, park_series, park_susceptibles
from ._study import FILES, Study, write
from ._tally import Tally
from ._together import age_groups, pooled_outbreaks
from ._towns import small_towns

_PARK = park_series, park_susceptibles, park_density, park_constant, park_seasonal
_OTHERS = jagan_noise, jagan_sensitivity, jagan_ptpi, ganyani_removals, ganyani_exponent
_LATER = gostic_drift, gostic_streams, age_groups, pooled_outbreaks, small_towns
STUDIES = {run.__name__.replace("_", "-"): run for run in (*_PARK, *_OTHERS, *_LATER)}
