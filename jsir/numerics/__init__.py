"""Samplers, densities and splines. Nothing here knows about epidemics."""

from ._arma import arma_loglik, fit_arma
from ._densities import Z, betabinomial_logpmf, binomial_logpmf, negbin_logpmf, poisson_logpmf
from ._devices import EVERY_LANE, Runner
from ._executables import stores
from ._forward import by_jacobian, slope_only
from ._kalman import (
    Columns,
    Filtered,
    Smoothed,
    System,
    innovations_of,
    kalman_filter,
    kalman_smoother,
)
from ._kernel import Kernel, brief, is_traced, kernel, one_off, serial
from ._linear import eigenvalues, invert, restricted, solve, solve_large, steadied, whiten
from ._loess import MAX_WEIGHTS, Loess, tricube
from ._loop import Loop, largest_in_batch
from ._quantiles import polynomial
from ._regression import cubic_spline, detrended, difference_penalty, mean_of_defined, regress
from ._roots import dominant_eigenvalue, euler_lotka, mixture_cdf, mixture_quantile
from ._sampler import (
    Sampler,
    ScoringSampler,
    Streams,
    as_key,
    key_words,
    lane_indices,
    normals,
    systematic,
)
from ._search import crossings, minimise
from ._sequences import inside, interpolated, moving_max, moving_sum, recur, shifted
from ._spectra import band_power, bands
from ._stacks import form_of, is_array, put, repeated, stack_of, take, where
from ._threefry import offspring, threefry
