"""Methods that rebuild the susceptibles from births and cases, and read β(t) from them."""

from ._gradient import Gradient
from ._jagan import FC, SI, S
from ._method import Method, Reconstruction, Task
from ._reconstruct import describe, plan, reconstruct, reconstruction_kernel
from ._tsir import TSIR, comparable, simulate_tsir
