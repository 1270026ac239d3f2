"""The result type, and the average season."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

import jsir
from jsir.results import Share, over_cycles


@pytest.mark.parametrize("share_missing", [0.0, 0.5, 0.9])
def test_the_season_is_what_pandas_makes_of_the_cycles(share_missing):
    random = np.random.default_rng(0)
    times = np.arange(3, 61)  # the first and last seasons are incomplete
    beta = np.where(random.random(len(times)) < share_missing, np.nan, random.random(len(times)))
    columns = over_cycles(jsir.Series(times, np.ones(len(times))), beta, 12.0)
    by_time = pd.Series(beta).groupby(times % 12.0)
    expected = by_time.agg(mean="mean", variance="var", cycles="count").reset_index(names="time")
    season = jsir.Result("series", "si", None, [], season=columns).season
    pd.testing.assert_frame_equal(season, expected, rtol=1e-12)


@pytest.mark.parametrize("period", [None, 1.0, 13.0])
def test_a_season_needs_two_cycles_of_two_rows(period):
    assert over_cycles(jsir.Series(range(1, 25), np.ones(24)), np.ones(24), period) == {}


def test_a_result_is_frozen_and_survives_replacing_and_pickling():
    stack = {"beta": np.arange(8.0).reshape(2, 4)}
    result = jsir.Result("Leeds", "si", "day", [], transmission=Share(stack, 1, 3))
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.series = "Hull"
    for copy in (pickle.loads(pickle.dumps(result)), dataclasses.replace(result, loglik=0.0)):
        assert copy.transmission["beta"].tolist() == [4, 5, 6] and copy.season.empty
