"""The traded assets that a caller names besides the underlying, and the model's definitions that are made of them.

A model simulates every asset without rates, and each is then scaled to its own forward, as `carry` describes. A basket
or a spread must be formed after that scaling. So its definition is kept here as a formula in the named assets.
"""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import Expr

from .. import _checks
from .._arrays import Floats
from .._curve import Curve, Value, json_value
from .._equations import System, evaluator, names_in
from .._model import Description
from .carry import Cash, Schedule, check_escrow, read_cash
from .underlying import is_martingale, spot_of


class Payout(NamedTuple):
    """What one asset pays to its holder."""

    dividend: Value = 0.0
    cash: Cash = ()

    def schedule(self, rate: Curve | None) -> Schedule:
        return Schedule(rate, self.dividend if isinstance(self.dividend, Curve) else None, self.cash)

    @property
    def flat_yield(self) -> float:
        return 0.0 if isinstance(self.dividend, Curve) else self.dividend


@dataclass(frozen=True, eq=False)
class Assets:
    """`price`'s argument `assets`, checked against the model."""

    payouts: dict[str, Payout] = field(default_factory=dict)  # by traded asset
    untraded: tuple[str, ...] = ()  # variables that the caller has declared to be no assets
    # The underlying or the payoff's outputs, where they are formulas in the assets, as those formulas.
    formulas: dict[str, Expr] = field(default_factory=dict)
    inputs: tuple[str, ...] = ()  # the model's variables that the formulas read
    basket: str | None = None  # the underlying's name, if it is among the formulas

    def basket_forward(self, model: Description, curve: Curve | None, rate: Floats, maturity: Floats) -> Floats:
        """The basket's formula at its assets' forwards. The rate is the sum of `curve` and the constant `rate`."""
        forwards = {
            name: payout.schedule(curve).forward(spot_of(model, name), rate - payout.flat_yield, maturity)
            for name, payout in self.payouts.items()
        }
        return evaluate(self.formulas[str(self.basket)], model.params, maturity, forwards)

    def check_escrows(self, model: Description, curve: Curve | None, rate: Floats, maturity: Floats) -> None:
        for name, payout in self.payouts.items():
            escrow = payout.schedule(curve).escrow(rate - payout.flat_yield, maturity)
            check_escrow(f"The dividends of assets[{name!r}]", escrow, spot_of(model, name), maturity)

    def settings(self) -> dict[str, Any]:
        recorded: dict[str, Any] = dict.fromkeys(self.untraded, False)
        for name, payout in self.payouts.items():
            recorded[name] = {
                "dividend": json_value(payout.dividend),
                "dividends": [list(pair) for pair in payout.cash],
            }
        return {"assets": recorded} if recorded else {}


def evaluate(formula: Expr, params: Mapping[str, Value], times: Floats, variables: Mapping[str, Floats]) -> Floats:
    """The formula's values at these `times`, which must broadcast against the variables."""
    function = evaluator((formula,))
    needed = {name: params[name] for name in function.names if name in params}
    values = {name: value(times) if isinstance(value, Curve) else value for name, value in needed.items()}
    return np.asarray(function({**values, "t": times, **variables})[0])


def read_assets(model: Description, underlying: str, outputs: Sequence[str], given: Any) -> Assets:
    """The traded assets that the caller named, with their dividends.

    `given` is `price`'s argument, and `outputs` are the variables that the payoff reads besides the underlying.
    """
    if given is None:
        return Assets()
    if not isinstance(given, Mapping):
        names = _checks.one_or_many(given)
        if not all(isinstance(name, str) for name in names):
            raise TypeError(
                f"assets must be a name, several names, or a mapping from names to dividends, got "
                f"{_checks.show(given)}. Write, for example, assets={{'U': 0.02}}."
            )
        given = dict.fromkeys(names, 0.0)
    for name, value in given.items():
        _check_name(model, underlying, name, traded=value is not False)
    payouts = {name: _read_payout(f"assets[{name!r}]", value) for name, value in given.items() if value is not False}
    assets = Assets(payouts, tuple(name for name in given if name not in payouts))
    for name in payouts:
        if parts := names_in(_written_in(model.system, name, payouts)) & payouts.keys() - {name}:
            raise ValueError(
                f"assets must not name both {name!r} and {min(parts)!r}, which it is made of. Leave {name!r} out: "
                "it then follows from its formula."
            )
    return _with_formulas(assets, model, underlying, outputs)


def _check_name(model: Description, underlying: str, name: Any, traded: bool) -> None:
    known = [other for other in (*model.system.fields, *model.system.definitions) if other != underlying]
    if name == underlying:
        raise ValueError(
            f"assets must name the other assets, got the underlying {name!r}. Leave it out, and give its "
            "dividends through dividend= and dividends=."
        )
    if name not in known:
        raise ValueError(
            f"assets must name states or definitions of the model, got {_checks.show(name)}. "
            + _checks.suggest(name, known)
        )
    if traded and not 0 < (spot := spot_of(model, name)) < np.inf:
        raise ValueError(
            f"assets must start above 0, since they are scaled to their forwards, got {name} = {spot}. "
            "Change its initial value, or leave it out."
        )


def _read_payout(label: str, value: Any) -> Payout:
    """One asset's dividends.

    The value is a yield, a Curve of yields, pairs (time, cash), or a mapping with the keys "dividend" and "dividends".
    """
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        for key in value:
            _checks.choice(f"The keys of {label}", key, ("dividend", "dividends"))
        dividend = _read_yield(f"{label}['dividend']", value.get("dividend", 0.0))
        return Payout(dividend, read_cash(f"{label}['dividends']", value.get("dividends")))
    if isinstance(value, Mapping | list | tuple) or np.ndim(value):
        return Payout(cash=read_cash(label, value))
    return Payout(_read_yield(label, value))


def _read_yield(label: str, value: Any) -> Value:
    return value if isinstance(value, Curve) else _checks.real(label, value, fix="Pass its dividend yield, or 0.")


def _written_in(system: System, name: str, kept: Collection[str]) -> Expr:
    """A variable's formula, with every definition written out but those in `kept`."""
    formula: Expr = system.written[name] if name in system.definitions else sympy.Symbol(name)
    while inner := sorted(names_in(formula) & system.definitions.keys() - set(kept)):
        formula = formula.xreplace({sympy.Symbol(each): system.written[each] for each in inner})
    return formula


def _with_formulas(assets: Assets, model: Description, underlying: str, outputs: Sequence[str]) -> Assets:
    """Add the formulas of the underlying and of the payoff's outputs, where they are made of the named assets."""
    system, named = model.system, assets.payouts.keys()
    whole = _written_in(system, underlying, named)
    formulas = {underlying: whole} if names_in(whole) & named else {}
    if formulas and (unnamed := sorted(names_in(whole) & set(system.variables) - named)):
        raise ValueError(
            f"assets must name every variable of the underlying {underlying!r} or none, got none for "
            f"{unnamed[0]!r}. Add it, with a dividend of 0 if it pays none."
        )
    basket = underlying if formulas else None
    for name in outputs:
        if name not in (underlying, *named, *assets.untraded) and _is_quoted(model, name):
            formula = _written_in(system, name, named if basket else {underlying, *named})
            if names_in(formula) & named:
                formulas[name] = formula
    inputs = names_in(*formulas.values()) & set(system.variables) - {underlying}
    return dataclasses.replace(assets, formulas=formulas, inputs=tuple(sorted(inputs)), basket=basket)


def _is_quoted(model: Description, name: str) -> bool:
    """Whether a definition describes traded prices, like a spread, and not the dynamics, like a local volatility."""
    system = model.system
    if name not in system.definitions:
        return False
    # Collect every name that the states' equations read, directly or through definitions.
    forms = [form for form in system.written.values() if isinstance(form, dict)]
    read = names_in(*(coefficient for form in forms for coefficient in form.values()))
    while more := names_in(*(system.written[each] for each in read & system.definitions.keys())) - read:
        read |= more
    return name not in read or is_martingale(model, name)


def unnamed_assets(model: Description, underlying: str, outputs: Sequence[str], assets: Assets) -> list[str]:
    """The variables that a payoff sees and that look like traded assets, although the caller has not named them."""
    known = {underlying, *assets.payouts, *assets.untraded}
    found = []
    for name in outputs:
        if name in known:
            continue
        behind = names_in(_written_in(model.system, name, known)) if _is_quoted(model, name) else set()
        parts = [part for part in sorted(behind - known) if _looks_traded(model, part)]
        has_named_part = bool(behind & {*assets.payouts, *assets.untraded})
        if parts:
            found += parts
        elif not has_named_part and _looks_traded(model, name):
            found.append(name)
    return list(dict.fromkeys(found))


def _looks_traded(model: Description, name: str) -> bool:
    """A positive martingale, unless it is another state's volatility, as in SABR."""
    system = model.system
    if name not in (*system.fields, *system.definitions) or not spot_of(model, name) > 0:
        return False
    zero = {sympy.Symbol(name): sympy.S.Zero}
    diffusions = (
        [form[noise] for noise in model.brownian if noise in form]
        for state, form in system.fields.items()
        if state != name
    )
    # It is a state's volatility if that state's Brownian terms all vanish with it.
    is_volatility = any(terms and all(term.xreplace(zero) == 0 for term in terms) for terms in diffusions)
    is_random = bool(names_in(system.expression(name)) & set(system.variables))
    return is_random and not is_volatility and is_martingale(model, name)
