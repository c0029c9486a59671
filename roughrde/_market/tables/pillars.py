"""The labels by which a smile is quoted in place of strikes: ATM, deltas, risk reversals and butterflies."""

import re
from functools import lru_cache
from typing import NamedTuple

from .cells import Cell, folded

# The patterns are matched against lower case without punctuation. DN and DNS mean the delta-neutral straddle.
_AT_THE_MONEY = re.compile(r"(atm[fs]?|dns?|atthemoney|atmstraddle)(vol(atility)?|iv)?")
_ROLES = {
    "call": "c|call",
    "put": "p|put",
    "risk reversal": "rr?|riskrev(?:ersal)?",
    "butterfly": "bf?|fly|bfly|butterfly|str|strangle",
}
_DELTA = r"(?P<minus>-)?(?P<delta>\d\d?(?:\.\d+)?)"
_MARK = "(?:d|delta|δ)"
# The delta stands before the role (25DP, 10dRR) or after it (Put25, BF10D), or alone with its mark (25D, Delta25).
_SPELLINGS = [
    (role, re.compile(pattern + "(?:vol|iv)?"))
    for role, words in _ROLES.items()
    for pattern in (f"{_DELTA}{_MARK}?(?:{words}){_MARK}?", f"(?:{words}){_MARK}?{_DELTA}{_MARK}?")
] + [("delta", re.compile(f"{_DELTA}{_MARK}")), ("delta", re.compile(f"{_MARK}{_DELTA}"))]
_LONGEST = 40  # characters in a label
STRATEGIES = ("risk reversal", "butterfly")


class Pillar(NamedTuple):
    """One label of a surface that is quoted by delta, such as "25D Call" or "ATM".

    `role` is "atm", "call", "put", a strategy, or "delta" where the label gives no kind. `delta` is a decimal.
    """

    role: str
    delta: float = 0.5


def pillar(cell: Cell) -> Pillar | None:
    """What a label such as ATM, 25DP or "10D RR" stands for, or None if the cell is no such label."""
    has_letters = isinstance(cell, str) and len(cell) <= _LONGEST and cell.lower() != cell.upper()
    return _pillar(str(cell)) if has_letters else None


@lru_cache(2**12)
def _pillar(cell: str) -> Pillar | None:
    # Remove the punctuation, but for a leading minus and a decimal point.
    text = re.sub(r"[\s_%()]|(?<=[a-z\d])-|(?<!\d)\.|\.(?!\d)", "", folded(cell))
    if _AT_THE_MONEY.fullmatch(text):
        return Pillar("atm")
    for role, pattern in _SPELLINGS:
        if (match := pattern.fullmatch(text)) and (delta := float(match["delta"])) > 0:
            return Pillar("put" if match["minus"] else role, delta if delta < 1 else delta / 100)
    return None
