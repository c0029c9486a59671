"""`read_quotes`: from a table of cells to options with maturities, forwards, prices and vols."""

from .reader import read_quotes

__all__ = ["read_quotes"]
