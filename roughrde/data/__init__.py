"""Data that comes with the package."""

from pathlib import Path

__all__ = ["sample_chain"]


def sample_chain() -> Path:
    """The path of a synthetic option chain, laid out like an exchange's download.

    It is no market data: the index is invented, and its vols come from a formula. Calls stand beside puts, at
    seven expiries from a week to a year.

    Returns
    -------
    pathlib.Path
        A CSV file for `~roughrde.read_quotes`.

    Examples
    --------
    >>> from roughrde import data, read_quotes
    >>> quotes = read_quotes(data.sample_chain())
    >>> quotes.spot, quotes.quote_date[:10]
    (5000.0, '2025-01-10')
    """
    return Path(__file__).with_name("sample_chain.csv")
