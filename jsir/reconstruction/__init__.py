"""Methods that rebuild the susceptibles from births and cases, and read β(t) from them."""

from ._gradient import Gradient as Gradient
from ._jagan import FC as FC
from ._jagan import SI as SI
from ._jagan import S as S
from ._method import Method as Method
from ._method import Reconstruction as Reconstruction
from ._reconstruct import Task as Task
from ._reconstruct import describe as describe
from ._reconstruct import plan_reconstruction as plan_reconstruction
from ._reconstruct import reconstruct as reconstruct
from ._reconstruct import reconstruction_kernel as reconstruction_kernel
from ._tsir import TSIR as TSIR
from ._tsir import comparable as comparable
from ._tsir import simulate_tsir as simulate_tsir
