"""The reader's arguments, checked before any file is opened, and the assumptions made on the way."""

import datetime as dt
import numbers
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ... import _checks
from ..exchanges import Moment
from ..layouts import STRIKES_AS
from ..tables import dates, from_value

_QUOTED_AS = {"price": "price", "vol": "vol", "implied_vol": "vol"}
LONGEST_MATURITY = 100  # years


@dataclass(frozen=True)
class ReadRequest:
    """The arguments of one call of `read_quotes`, and the notes for its caller that are collected on the way."""

    spot: float | None
    quote_date: Moment | None
    expiry: Moment | float | None
    rate: float | None
    dividend: float | None
    quoted_as: str | None
    kind: str | None
    dayfirst: bool | None
    decimal: str | None
    underlying: str | None
    exercise: str | None
    strike_as: str | None
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def assume(self, sentence: str) -> None:
        """Record something that was inferred, for the result's attribute ``assumptions``."""
        if sentence not in self.assumptions:
            self.assumptions.append(sentence)

    def warn(self, sentence: str) -> None:
        """Record an assumption that may well be wrong. It also becomes a warning, unless the table is then refused."""
        if sentence not in self.assumptions:
            self.warnings.append(sentence)
        self.assume(sentence)

    def settings(self) -> dict[str, Any]:
        """The arguments, for the result's attribute ``settings``."""
        given = {name: value for name, value in vars(self).items() if name not in ("assumptions", "warnings")}
        return {name: text_of(value) if isinstance(value, Moment) else value for name, value in given.items()}


def checked_request(**arguments: Any) -> ReadRequest:
    percent = "Pass a decimal, such as 0.05 for 5%."
    checks = {
        "dayfirst": _checks.flag,
        "spot": lambda name, value: _checks.real(name, value, above=0),
        "quote_date": lambda name, value: _moment(name, value, arguments["dayfirst"]),
        "expiry": lambda name, value: _expiry(value, arguments["dayfirst"]),
        "rate": lambda name, value: _checks.real(name, value, above=-1, below=1, fix=percent),
        "dividend": lambda name, value: _checks.real(name, value, above=-1, below=1, fix=percent),
        "quoted_as": lambda name, value: _QUOTED_AS[_checks.choice(name, value, _QUOTED_AS)],
        "kind": lambda name, value: _checks.choice(name, value, ("call", "put", "otm")),
        "decimal": lambda name, value: _checks.choice(name, value, ".,"),
        "underlying": _text,
        "exercise": lambda name, value: _checks.choice(name, value, ("american", "european")),
        "strike_as": lambda name, value: _checks.choice(name, value, STRIKES_AS),
    }
    checked: dict[str, Any] = {
        name: None if arguments[name] is None else check(name, arguments[name]) for name, check in checks.items()
    }
    return ReadRequest(**checked)


def text_of(moment: Moment) -> str:
    """A moment in a form that can be passed back as `quote_date`, such as "2024-03-15 14:30 UTC-4"."""
    if moment.hour is None:
        return moment.date.isoformat()
    hour, minute = divmod(int(moment.hour * 60 + 1e-6), 60)  # A decimal hour may fall just short of its minute.
    offset = dt.datetime.combine(moment.date, dt.time(hour, minute), moment.zone).strftime("%z")
    zone = offset and f" UTC{offset[0]}{int(offset[1:3])}:{offset[3:5]}".removesuffix(":00")
    return f"{moment.date} {hour:02}:{minute:02}{zone}"


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be text, got {_checks.show(value)}. Pass a ticker such as 'SPX'.")
    return value


def _moment(name: str, value: Any, dayfirst: bool | None) -> Moment:
    cell = from_value(str(value) if isinstance(value, np.datetime64) else value)
    proved = dates.proved_dayfirst([cell])
    try:
        moment = dates.moment(cell, proved.pop() if proved else dayfirst)
    except ValueError as error:
        raise ValueError(f"{name}={_checks.show(value)} {error}.") from None
    if moment is None:
        raise ValueError(f"{name} must be a date, got {_checks.show(value)}. Write it as '2024-03-15'.")
    return moment


def _expiry(value: Any, dayfirst: bool | None) -> Moment | float:
    """A date, or a time in years from a small number or a tenor such as "3M"."""
    cell = from_value(value)
    if isinstance(value, numbers.Real) and isinstance(cell, float) and cell < dates.FIRST_DAY_NUMBER:
        return _checks.real("expiry", value, above=0, at_most=LONGEST_MATURITY, fix="Pass a date, or a time in years.")
    return dates.tenor(cell) or _moment("expiry", value, dayfirst)
