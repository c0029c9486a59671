"""Complete a `Layout` from the evidence in a table. Nothing here changes a number: `chain.py` applies the result."""

from .exchange import exchange_of
from .layout import completed
from .strike_form import check_strikes_are_prices

__all__ = ["check_strikes_are_prices", "completed", "exchange_of"]
