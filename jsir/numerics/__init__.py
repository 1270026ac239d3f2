"""Samplers, densities and splines. Nothing here knows about epidemics."""

from ._densities import Z, betabinomial_logpmf, binomial_logpmf, negbin_logpmf, poisson_logpmf
from ._devices import EVERY_LANE, Runner
from ._forward import by_jacobian, slope_only
from ._kernel import Kernel, is_traced, kernel, one_off
from ._lanes import largest_in_batch
from ._linear import invert, restricted, solve, whiten
from ._loess import MAX_WEIGHTS, Loess, tricube
from ._loop import Loop
from ._penalised import regress, steadied
from ._quantiles import polynomial
from ._resampling import systematic
from ._sampler import Sampler, ScoringSampler, as_key, key_words, normals
from ._search import crossings, minimise
from ._sequences import (
    detrended,
    inside,
    interpolated,
    mean_of_defined,
    moving_max,
    moving_sum,
    recur,
    shifted,
)
from ._splines import cubic_spline, difference_penalty
from ._stacks import form_of, is_array, put, repeated, stack_of, take, where
from ._threefry import offspring, threefry
