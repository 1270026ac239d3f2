"""Estimate the transmission rate β(t) and R0 of epidemics from case counts.

Importing jsir turns on JAX's 64-bit mode.
"""

from lazy_loader import attach_stub as _attach_stub

from ._jax import when_imported as _when_imported

__getattr__, __dir__, _names = _attach_stub(__name__, __file__)
_PACKAGES = {"batch", "data", "estimate", "likelihoods", "models", "numerics", "reconstruction"}
_PACKAGES |= {"report", "results", "statespace", "studies", "workflow"}
__all__ = [name for name in _names if name not in _PACKAGES]

_when_imported(lambda jax: jax.config.update("jax_enable_x64", True))
