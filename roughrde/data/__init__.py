"""Data that comes with the package."""

from pathlib import Path

__all__ = ["sample_chain", "sample_vix_chain"]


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


def sample_vix_chain() -> Path:
    """The path of synthetic options on the VIX of the index in `sample_chain`, on the same date.

    It is no market data. Its prices are those of a `~roughrde.models.quadratic_feedback` model that fits the sample
    chain. Calls stand beside puts, at five expiries from twelve days to five months.

    Returns
    -------
    pathlib.Path
        A CSV file for `~roughrde.read_quotes`.

    Examples
    --------
    >>> from roughrde import data, read_quotes
    >>> quotes = read_quotes(data.sample_vix_chain())
    >>> quotes.underlying, quotes.quote_date[:10]
    ('VIX', '2025-01-10')
    """
    return Path(__file__).with_name("sample_vix_chain.csv")
