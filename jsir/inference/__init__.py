"""From a likelihood to estimates with intervals."""

from ._choice import Auto as Auto
from ._choice import choose as choose
from ._choice import fade_outs as fade_outs
from ._choice import is_recurrent as is_recurrent
from ._compare import compare as compare
from ._diagnosis import residual_problems as residual_problems
from ._fit import fit as fit
from ._maximise import failure as failure
from ._maximise import find_peaks as find_peaks
from ._maximise import make_objective as make_objective
from ._objective import Local as Local
from ._objective import Objective as Objective
from ._outbreaks import fit_plain_outbreaks as fit_plain_outbreaks
from ._outbreaks import may_be_plain as may_be_plain
from ._plan import Plan as Plan
from ._plan import fix_generation as fix_generation
from ._plan import make_plan as make_plan
from ._plan import with_short_step as with_short_step
from ._progress import Progress as Progress
from ._progress import part_of as part_of
from ._starts import candidates as candidates
from ._tables import beta_at_rows as beta_at_rows
from ._tables import describe as describe
from ._tables import describe_loglik as describe_loglik
from ._tables import implied as implied
