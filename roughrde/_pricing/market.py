"""From the paths that a model simulates without rates to the prices that are traded."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from sympy import Expr

from .._arrays import Flags, Floats
from .._curve import Value
from .assets import evaluate
from .carry import Carry


@dataclass(frozen=True, eq=False)
class Market:
    """The traded assets up to one maturity, under one variant of a model. `carry` has the notation."""

    underlying: str
    carries: dict[str, Carry]  # of the named assets, and of the underlying unless it is a basket of them
    simulated_starts: dict[str, float]  # the value from which the model simulates each of those
    initial: dict[str, float]  # the states among them that do not start at the model's own initial value
    formulas: Mapping[str, Expr]  # as in `Assets`
    params: Mapping[str, Value]

    @property
    def is_basket(self) -> bool:
        return self.underlying in self.formulas

    @property
    def ex_dates(self) -> Floats:
        """The times at which a cash dividend leaves the underlying."""
        names = self.carries if self.is_basket else [self.underlying]
        return np.unique([date for name in names for date, _ in self.carries[name].cash])

    def levels(self, outputs: Mapping[str, Floats], times: Floats) -> dict[str, Floats]:
        """The outputs, each of shape (time, path), with traded prices in place of the simulated ones."""
        levels = dict(outputs)
        for name in self.carries.keys() & outputs.keys():
            carry = self.carries[name]
            levels[name] = outputs[name] * (carry.simulated_mean(times) / self.simulated_starts[name])[:, None]
            if carry.cash:
                levels[name] += carry.escrow(times)[:, None]
        return levels | {name: evaluate(f, self.params, times[:, None], levels) for name, f in self.formulas.items()}

    def parts(self, times: Floats, cum_dividend: bool | Flags = False) -> tuple[Floats, Floats]:
        """The underlying's forward at each time in two parts: the mean of the simulated one, and the escrow."""
        means = {name: carry.simulated_mean(times) for name, carry in self.carries.items()}
        escrows = {name: carry.escrow(times, cum_dividend) for name, carry in self.carries.items()}
        if not self.is_basket:
            return means[self.underlying], escrows[self.underlying]
        forwards = {name: means[name] + escrows[name] for name in means}
        basket = self.formulas[self.underlying]
        mean, forward = evaluate(basket, self.params, times, means), evaluate(basket, self.params, times, forwards)
        return mean, forward - mean
