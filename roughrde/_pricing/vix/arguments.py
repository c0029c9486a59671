"""The arguments of `price` that have no meaning for the VIX."""

from typing import Any

import numpy as np

from ... import _checks
from ..._curve import Curve
from ..._payoffs import Payoff

_FUTURE = "the VIX is not traded, and its forward is the model's own future"
_REASONS = {
    "dividend": f"{_FUTURE}. Leave it out.",
    "dividends": f"{_FUTURE}. Leave it out.",
    "forward": f"{_FUTURE}. Leave it out, and match quoted futures with calibrate(model, quotes, vix=...).",
    "assets": "it depends on the variance of S alone. Leave it out.",
    "greeks": "it has no spot to move. Pass sensitivities= with the model's parameters, such as 'xi' or 'spot'.",
    "noise": "the paths must go on past the maturity. Leave it out, or ask simulate for the output 'VIX'.",
    "payoff": "only its futures, calls and puts are priced. Pass 'call', 'put' or 'otm'.",
}


def refuse_unused(*, payoff: Any, dividend: Any, greeks: Any, **optional: Any) -> None:
    """Refuse the arguments of `price` that do not apply to the VIX. Those in `optional` are None by default."""
    passed = {name: value for name, value in optional.items() if value is not None}
    if isinstance(dividend, Curve) or np.any(_checks.reals("dividend", dividend)):
        passed["dividend"] = dividend
    if _checks.one_or_many(greeks):
        passed["greeks"] = greeks
    if isinstance(payoff, Payoff):
        passed["payoff"] = payoff
    if passed:
        name, value = next(iter(passed.items()))
        raise ValueError(f"{name} does not apply to underlying='VIX', got {_checks.show(value)}: {_REASONS[name]}")
