"""The parameters that move: where they start, and how far they may go."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy

from .._arrays import Flags, Floats, Indices
from .._curve import Curve
from .._equations import calculus, names_in, vanishes
from .._model import Description, Model, checked_bounds, description_of
from .._pricing import Entry, check_underlying, entries, typical_size, with_values
from .._vix import UNDERLYING
from .knots import horizons, starting_forward_variance, with_term_structures
from .quotes import Quotes

_OPEN_END = 1e-4  # how far inside a limit that is not itself allowed the search stays
_INSIDE = 0.02  # of a parameter's size: how far from a bound the search starts
_AT_BOUND = 2e-3  # of a parameter's size: the distance within which it counts as being at a bound
_BISECTIONS = 36  # towards the edge of a constraint, which they find to about 1e-11 of the distance
# Near zero, a parameter's size is at least one of these shares of its scale: for a step, and for being at a bound.
_LEAST_SIZE, _LEAST_SIZE_AT_BOUND = 0.25, 0.05
_SCALES_A_RANGE = 100  # a parameter's scale is at least its range over this


class Feasible(NamedTuple):
    """A point that satisfies all of the model's constraints, and the model there."""

    point: Floats
    model: Model


@dataclass(frozen=True, eq=False)
class Space:
    """A *point* is an array with a value for each of the `entries`, and so are the other arrays here."""

    model: Model  # it supplies the parameters that do not move
    entries: list[Entry]
    lower: Floats
    upper: Floats
    scale: Floats  # a typical magnitude, which stays fixed while `sizes` follows the point
    start: Floats
    quoted: Flags  # false for a curve's values after the last maturity

    @property
    def names(self) -> list[str]:
        """The free parameters, each once. A curve has an entry for each of its free values."""
        return list(dict.fromkeys(entry.name for entry in self.entries))

    def model_at(self, point: Floats) -> Model:
        return with_values(self.model, dict(zip(self.entries, point.tolist(), strict=True)))

    def accepts(self, point: Floats) -> bool:
        try:
            self.model_at(point)
        except ValueError:
            return False
        return True

    def feasible(self, point: Floats) -> Feasible:
        """The point itself if the model accepts it, or else a point on the edge of the constraint that it breaks.

        Bounds cannot express a constraint on several parameters. The edge is found by bisection, on the line that takes
        only that constraint's parameters back to their start, so that the search can slide along it.
        """
        with contextlib.suppress(ValueError):
            return Feasible(point, self.model_at(point))
        candidates = (np.where(group, self.start, point) for group in self._jointly_constrained())
        inside, outside = next(filter(self.accepts, candidates), self.start), point
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self.accepts(middle) else (inside, middle)
        return Feasible(inside, self.model_at(inside))

    def _jointly_constrained(self) -> Iterator[list[bool]]:
        """The entries in each constraint, and then those in the drivers, whose rules also involve several at once."""
        model = description_of(self.model)
        groups = [names_in(constraint.margin) for constraint in model.system.constraints]
        groups.append({str(value) for driver in model.drivers.values() for _, value, _ in driver._settings()})
        return ([entry.name in group for entry in self.entries] for group in groups if len(group) > 1)

    def second_start(self) -> Floats | None:
        """If the model's own values are on a bound, a start that is well away from it."""
        given = np.clip([entry.value(self.model.params) for entry in self.entries], self.lower, self.upper)
        if not (on_bound := self.at_bound(given) & self.quoted).any():
            return None
        inside = np.clip(self.start, self.lower + self.scale / 2, self.upper - self.scale / 2)
        return np.where(on_bound, inside, self.start)

    @cached_property
    def multiplicative(self) -> Flags:
        """The parameters whose bounds keep them above zero. They move by factors, since they may span decades."""
        return self.lower > 0

    def sizes(self, point: Floats) -> Floats:
        """The units of a step from the point: each parameter's own magnitude, or near zero a share of its scale."""
        additive = np.minimum(np.maximum(np.abs(point), _LEAST_SIZE * self.scale), self.upper - self.lower)
        return np.where(self.multiplicative, point, additive)

    def moved(self, point: Floats, step: Floats) -> Floats:
        """After a step in units of `sizes`, which is one in the logarithm of a multiplicative parameter."""
        change = np.where(self.multiplicative, np.expm1(step), step)
        return np.clip(point + change * self.sizes(point), self.lower, self.upper)

    def steps_to_bounds(self, point: Floats) -> Floats:
        """The steps to the lower and to the upper bounds."""
        changes = (np.array([self.lower, self.upper]) - point) / self.sizes(point)
        return np.where(self.multiplicative, np.log1p(np.where(self.multiplicative, changes, 0.0)), changes)

    def jacobian_rescaling(self, point: Floats, other: Floats) -> Floats:
        """The factors that turn a Jacobian in units of the point's `sizes` into one in units of the other's."""
        return np.where(self.multiplicative, 1.0, self.sizes(other) / self.sizes(point))

    def distance(self, point: Floats, other: Floats) -> float:
        """The largest relative move of a parameter. That of a curve is the root mean square over its values."""
        groups = np.unique([entry.name for entry in self.entries], return_inverse=True)[1]
        squares = np.bincount(groups, ((other - point) / self.sizes(point)) ** 2)
        return float(np.sqrt(np.max(squares / np.bincount(groups))))

    @cached_property
    def curves(self) -> dict[str, Indices]:
        """The places of each curve's free values, in the order of time."""
        places: dict[str, list[int]] = {}
        for index in sorted(range(len(self.entries)), key=lambda i: self.entries[i].piece or 0):
            if self.entries[index].piece is not None and self.quoted[index]:
                places.setdefault(self.entries[index].name, []).append(index)
        return {name: np.array(each) for name, each in places.items()}

    def at_bound(self, point: Floats) -> Flags:
        """The parameters that are so near a bound, for their size, that they count as being on it."""
        additive = np.minimum(self.scale, np.maximum(np.abs(point), _LEAST_SIZE_AT_BOUND * self.scale))
        reach = _AT_BOUND * np.where(self.multiplicative, point, additive)
        return np.minimum(point - self.lower, self.upper - point) <= reach


def build_space(model: Model, quotes: Quotes, free: Any, bounds: Any) -> Space:
    """The space of the free parameters, from the arguments of `calibrate`, which it checks.

    It also sets the model's spot, and turns the numbers that are to have a term structure into curves.
    """
    description = description_of(model)
    _check_has_price(description)
    # A price that is a definition, such as spot * exp(L), has no initial value to name its spot.
    spot = description.initial.get(UNDERLYING, "spot" if "spot" in model.params else None)
    free = list(free) if isinstance(free, Iterator) else free
    if free is None:
        free = [name for name in model.params if name != spot] if description.free is None else description.free
    names = {entry.name for entry in entries("free", free, model.params)}
    if not names or spot in names:
        raise ValueError(
            f"free must name one or more parameters other than the spot, which the quotes set, got {sorted(names)}. "
            f"Choose from {[name for name in model.params if name != spot]}."
        )
    if isinstance(spot, str) and (equity := quotes.equity) is not None:
        front = equity.contracts.forward[np.argmin(equity.contracts.maturity)]
        model = model.with_params(**{spot: equity.quotes.attrs.get("spot", front)})
    if "xi" in names and _is_flat_forward_variance(description):
        model = model.with_params(xi=starting_forward_variance(quotes))
    model = with_term_structures(model, free, quotes)
    moving = entries("free", free, model.params)
    limits = description.bounds | _checked_bounds(bounds, model, names)
    lower, upper = np.array([_range(description, entry.name, limits) for entry in moving]).T
    return _with_start(model, moving, lower, upper, horizons(quotes).max())


def _check_has_price(model: Description) -> None:
    if UNDERLYING not in (*model.system.fields, *model.system.definitions):
        raise ValueError(
            f"model must have a price named {UNDERLYING}, got the states {list(model.initial)}. "
            f"Rename the price, or add a line such as `{UNDERLYING} = ...` that defines it."
        )
    check_underlying(model, UNDERLYING)


def _with_start(model: Model, moving: list[Entry], lower: Floats, upper: Floats, horizon: float) -> Space:
    """The space that starts at the model's own values, moved a little inside the bounds if the model accepts that."""
    values = np.clip([entry.value(model.params) for entry in moving], lower, upper)
    typical = np.array([typical_size(description_of(model), entry) for entry in moving])
    widths = upper - lower
    share_of_range = np.nan_to_num(widths, posinf=0) / _SCALES_A_RANGE
    scale = np.minimum(np.max([typical, np.abs(values), share_of_range], axis=0), widths)
    # On a bound, as at zero vol-of-vol, other parameters often have no slope.
    margins = _INSIDE * np.where(lower > 0, np.minimum(values, scale), scale)
    inside = np.clip(values, lower + margins, upper - margins)
    quoted = np.array([entry.start(model.params) for entry in moving]) < horizon
    for start in (np.where(quoted, inside, values), values):
        space = Space(model, moving, lower, upper, scale, start, quoted)
        try:
            space.model_at(start)
            return space
        except ValueError as error:
            reason = error
    raise ValueError(f"bounds must leave room for a valid start, but at the nearest point within them: {reason}")


def _checked_bounds(bounds: Any, model: Model, free: set[str]) -> dict[str, tuple[float, float]]:
    pairs = checked_bounds(bounds, model.params)
    for entry in entries("bounds", [name for name in pairs if name not in free], model.params):
        lower, upper = pairs[entry.name]
        if not lower <= (value := entry.value(model.params)) <= upper:
            raise ValueError(
                f"bounds[{entry.name!r}] must hold the value {value} of a parameter that is not free, got "
                f"{(lower, upper)}. Free it, or change it with model.with_params(...)."
            )
    return pairs


def _is_flat_forward_variance(model: Description) -> bool:
    """Whether xi is a number that scales the variance, or is its mean. In some models that letter is the vol-of-vol."""
    if isinstance(model.params["xi"], Curve) or "xi" in model.initial.values():
        return False
    variance, xi = calculus.log_variance(model.system, UNDERLYING), sympy.Symbol("xi")
    settings = ((name, *setting) for name, driver in model.drivers.items() for setting in driver._settings())
    uses = [(name, label) for name, label, value, _ in settings if value == "xi"]
    if uses:
        # It is the mean of a square-root driver that starts at it and reverts to it.
        name = uses[0][0]
        is_mean = uses == [(name, "initial"), (name, "theta")]
        return is_mean and vanishes((variance, -sympy.Symbol(name)), model.params, positive=[name])
    # It scales the variance if doubling it doubles the variance.
    return variance.has(xi) and vanishes((variance.xreplace({xi: 2 * xi}), -2 * variance), {})


def _range(model: Description, name: str, limits: dict[str, tuple[float, float]]) -> tuple[float, float]:
    """The bounds, within what the drivers and the constraints on this parameter alone allow."""
    lower, upper = wanted = limits.get(name, (-math.inf, math.inf))
    rules = [rule for driver in model.drivers.values() for _, value, rule in driver._settings() if value == name]
    for constraint in model.system.constraints:
        # A constraint of the form slope * parameter + constant >= 0 is a bound.
        constant, rest = constraint.margin.as_coeff_Add()
        slope, symbol = rest.as_coeff_Mul()
        if symbol == sympy.Symbol(name):
            strict, weak = ("above", "at_least") if slope > 0 else ("below", "at_most")
            rules.append({strict if constraint.strict else weak: float(-constant / slope)})
    for rule in rules:
        lower, upper = max(lower, rule.get("at_least", lower)), min(upper, rule.get("at_most", upper))
        if "above" in rule and lower <= rule["above"]:
            lower = rule["above"] + _OPEN_END
        if "below" in rule and upper >= rule["below"]:
            upper = rule["below"] - _OPEN_END
    if lower >= upper:
        raise ValueError(f"bounds[{name!r}] must overlap the values that the model allows, got {wanted}. Widen them.")
    return lower, upper
