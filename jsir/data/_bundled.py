"""The data that ship with jsir. `measles/NOTICE` gives their source and licence."""

from pathlib import Path

from ._reader import read
from ._series import Series

_FOLDER = Path(__file__).parent / "measles"


def measles(town: str = "London") -> Series:
    """Weekly measles cases from 1944 to 1964, with births and population.

    The data are from Korevaar, Metcalf and Grenfell (2020), doi:10.1098/rsif.2020.0010.

    Args:
        town: London, Sheffield, Bristol, Hastings or Halesworth, from largest to smallest.

    Returns:
        The town's reports. Times are dates, so rates are per day.

    Examples:
        >>> import jsir
        >>> jsir.measles("London")
        London: 1,095 reports from 1944-01-07 to 1964-12-25, with births, population
    """
    return read(_FOLDER / "cases.csv", where={"town": town}, demography=_FOLDER / "demography.csv")
