"""Forecasts from past dates, scored against what came."""

from ._backtest import Dating, Forecaster, backtest, by_ensemble, by_fits, run
from ._outcome import FILES, Backtest, write
