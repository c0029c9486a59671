"""A table's rates and dividend yields, as decimals: 0.25 may be 25% or a quarter of one percent."""

from collections.abc import Callable

import numpy as np

from ... import _checks
from ..._arrays import Floats
from ..tables import Table
from .request import ReadRequest

# For each row, put-call parity's estimate of a yield, and its variance.
Estimate = Callable[[], tuple[Floats, Floats]]

# Yields above 10% are rare and those above 30% almost unknown, so such numbers may be, or are, in percent.
_PERHAPS_PERCENT_ABOVE, _PERCENT_ABOVE = 0.1, 0.3
# Parity settles a unit only if the squares of the two readings' errors, in standard errors, differ by this much.
_DECISIVE = 9.0
_OTHER = {"rate": "dividend", "dividend": "rate"}


class Yields:
    """Reads the roles "rate" and "dividend" together, because the unit of one is evidence for the other."""

    def __init__(self, table: Table, request: ReadRequest) -> None:
        self._table, self._request = table, request
        self._by_parity: dict[str, bool] = {}  # whether in percent, for the roles that parity has settled

    def decimals(self, role: str, estimate: Estimate) -> Floats:
        """The role's numbers as decimals. `estimate` is called only if their unit is in doubt."""
        numbers, bare = self._numbers(role)
        if role == "dividend" and self._table.has(role) and self._table.has("borrow"):
            headings = self._table.headings
            self._request.assume(f"The dividend yield is the sum of {headings[role]!r} and {headings['borrow']!r}.")
        if not self._in_percent(role, bare, estimate):
            return numbers
        self._request.assume(f"The table's {role} is in percent.")
        return np.where(np.isnan(bare), numbers, bare / 100)

    def _numbers(self, role: str) -> tuple[Floats, Floats]:
        """The numbers in the column or else the title, and the same with NaN where they have a percent sign."""
        source = role if self._table.has(role) else f"title {role}"
        numbers = self._table.numbers(source)
        if role == "dividend" and self._table.has("borrow"):
            numbers = numbers + np.nan_to_num(self._table.numbers("borrow"))
        return numbers, np.where(self._table.percent_signs(source), np.nan, numbers)

    def _evident(self, role: str) -> bool | None:
        """Whether its bare numbers are in percent, or None if neither they nor their heading say."""
        largest = _largest(self._numbers(role)[1])
        if largest > _PERCENT_ABOVE or (largest > 0 and "%" in self._table.headings.get(role, "")):
            return True
        return self._by_parity.get(role, False if 0 < largest <= _PERHAPS_PERCENT_ABOVE else None)

    def _in_percent(self, role: str, bare: Floats, estimate: Estimate) -> bool:
        """Decide by the vendor, else by size and heading, else by put-call parity, else by the other role's unit."""
        if not (largest := _largest(bare)):
            return False
        if unit := self._table.vendor.rate_unit:
            return unit == "percent"
        if own := self._evident(role):
            return True
        # A caller who overrules the other column may do so because it is unreadable.
        other = self._evident(_OTHER[role]) if getattr(self._request, _OTHER[role]) is None else None
        if own is False and not other:
            return False
        implied, variance = estimate()
        # Twice the logarithm of the likelihood ratio of percent to decimals, for each row.
        evidence = np.nan_to_num(((implied - bare) ** 2 - (implied - bare / 100) ** 2) / variance)
        if abs(strongest := evidence[np.argmax(np.abs(evidence))]) > _DECISIVE:
            percent = self._by_parity[role] = bool(strongest > 0)
        elif own is None and other is not None:
            percent = other
        else:
            percent = False
            _checks.warn(
                f"The table's {role} of {largest:.3g} is read as {100 * largest:.3g}%, but could be {largest:.3g}%. "
                f"To settle it, write it with a percent sign, or pass {role} as a decimal."
            )
        if not percent:
            self._request.assume(f"The table's {role} is a decimal, so {largest:.3g} is {100 * largest:.3g}%.")
        return percent


def _largest(numbers: Floats) -> float:
    return float(np.max(np.abs(np.nan_to_num(numbers))))
