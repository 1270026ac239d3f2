"""What a model is: compartments and flows, drivers of β(t), a reporting law, and parameters."""

from ..outline import (
    ESSENTIAL,
    INITIAL_COUNTS,
    SCATTER,
    STANDARD,
    ByGroup,
    Parameter,
    Role,
    first_population,
    is_constant,
    labels_of,
    with_role,
)
from ._declaration import Flow, Noise
from ._description import ERRORS, SHAPES, described_model, described_space, description_of
from ._drift import LEVEL, Drift
from ._drivers import ROW, SHARE_LEVEL, Driver, SerialNoise
from ._model import Model
from ._recording import Recorder, names_read
from ._reporting import BetaBinomial, Binomial, Complete, NegativeBinomial, Poisson, Reporting
from ._shapes import Constant, Custom, Periods, Seasonal, Sinusoid, Smooth, Terms, Transmission
from ._signs import signed_flows
from ._space import Position, Space
from ._streams import ShareRatio, Stream
from ._validation import (
    check_counts_fit,
    check_names,
    check_total,
    check_value,
    complete,
    prepare,
    with_constants,
)
from .standard import _guesses as guesses
from .standard._reproduction import effective, fix_generation
from .standard._sir import is_plain_sir, is_standard, outline_of, seir, sir, stages
