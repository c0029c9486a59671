"""A model's description: its arguments, checked one by one and put in a canonical form.

`Model` is a thin public shell around a `Description`, which is what the rest of the package works on. The rules that
tie several arguments together are in `rules`.
"""

import math
import textwrap
from collections.abc import Mapping, Sized
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from .. import _checks
from .._arrays import Floats
from .._curve import Curve, Value
from .._drivers import ANY, DRIVERS, Driver, Setting, checked, resolve
from .._equations import MAX_LINES, MAX_TEXT_LENGTH, Boundary, Source, System, absorbed_states, build_system, check_name
from .._structure import MeanFunction

BY_MATURITY = "[:]"  # after a free parameter's name, it asks `calibrate` to make that parameter a curve
# These limits are far past any real model. They make an absurd input fail at once, before any symbolic work.
MAX_NOISES = 64
MAX_PARAMS = 2000
MAX_CHARACTERS = 10**6  # of all the names in one argument
# These two keep every model's JSON within what `Model.from_json` reads.
MAX_CURVE_POINTS = 100_000
MAX_NAME_LENGTH = 1000


@dataclass(frozen=True)
class Description:
    """The arguments of `Model`, and what is derived from them. The fields are exactly what its JSON holds."""

    name: str | None
    equations: str
    calculus: str
    initial: dict[str, Setting]
    params: dict[str, Value]
    drivers: dict[str, Driver]
    brownian: tuple[str, ...]
    bounds: dict[str, tuple[float, float]]
    constraints: tuple[str, ...]
    free: tuple[str, ...] | None

    def __post_init__(self) -> None:
        n_points = sum(len(value.times) for value in self.params.values() if isinstance(value, Curve))
        _check_count("params", n_points, MAX_CURVE_POINTS, "points in all their curves")

    def __eq__(self, other: object) -> bool:
        """Caches rely on this, so it also asks for the same order of drivers, which numbers their random streams."""
        return isinstance(other, Description) and self.has_same_law(other) and [*self.drivers] == [*other.drivers]

    def has_same_law(self, other: "Description") -> bool:
        """Whether all the arguments are equal, in whatever order their mappings list them."""
        return self is other or all(getattr(self, name) == getattr(other, name) for name in self.__dataclass_fields__)

    def __hash__(self) -> int:
        return hash((self.equations, frozenset(self.params.items())))

    @cached_property
    def system(self) -> System:
        """The parsed equations. Models that differ only in their parameters' values share one system."""
        formulas = tuple(
            (name, role, text) for name, driver in self.drivers.items() for role, text in driver._formulas().items()
        )
        source = Source(
            equations=self.equations,
            states=tuple(self.initial),
            params=tuple(self.params),
            drivers=tuple(self.drivers),
            brownian=self.brownian,
            calculus=self.calculus,
            driver_formulas=formulas,
            constraints=self.constraints,
        )
        return build_system(source)

    def with_values(self, values: Mapping[str, Value]) -> "Description":
        """A copy with new values for some parameters. It shares the system, which does not depend on values."""
        copy = replace(self, params={**self.params, **values})
        vars(copy)["system"] = self.system  # where `cached_property` keeps it
        return copy

    @property
    def cell_mean_drivers(self) -> tuple[str, ...]:
        """The drivers whose value at a time is their mean over the cell that ends there."""
        return tuple(name for name, driver in self.drivers.items() if driver._gives_cell_means)

    @cached_property
    def absorbed_states(self) -> dict[str, Boundary]:
        """The states that are absorbed, at zero or at a displaced level."""
        return absorbed_states(self.system, self.params, self.initial_values())

    @cached_property
    def mean_functions(self) -> dict[str, MeanFunction]:
        """The function of time behind each mean() in the equations, by its name in the parsed formulas."""
        return {call.args[0].name: MeanFunction(self, call) for call in self.system.means}

    def hurst_of(self, name: str) -> float:
        """The regularity of a driver's paths."""
        return self.drivers[name]._regularity(self, name)

    def correlations(self, name: str) -> Floats:
        """The correlation of a driver's own Brownian motion with each of the model's."""
        return self.drivers[name]._correlations(self.brownian, self.params)

    def cautions(self, horizons: Floats) -> list[str]:
        """The drivers' warnings for a simulation or a price up to these times."""
        return [text for driver in self.drivers.values() if (text := driver._caution(self.params, horizons))]

    def initial_values(self) -> dict[str, float]:
        """Each state's initial value as a number."""
        return {state: resolve(value, self.params) for state, value in self.initial.items()}


def describe(equations: Any, **given: Any) -> Description:
    """The description for the arguments of `Model`, each checked by itself."""
    if not isinstance(equations, str):
        raise TypeError(f"equations must be text, got {_checks.show(equations)}. Pass one string, an equation a line.")
    if not isinstance(given["name"], str | None):
        raise TypeError(f"name must be text or None, got {_checks.show(given['name'])}. Pass a string.")
    _check_count("name", len(given["name"] or ""), MAX_NAME_LENGTH, "characters")
    params = _checked_mapping("params", given["params"], MAX_PARAMS)
    initial = _checked_mapping("initial", given["initial"], MAX_LINES)
    return Description(
        name=given["name"],
        # Blank lines at the top stay, so that errors count lines as the user's editor does.
        equations=equations if len(equations) > MAX_TEXT_LENGTH else textwrap.dedent(equations).rstrip(),
        calculus=_checks.choice("calculus", given["calculus"], ("ito", "stratonovich")),
        initial={name: checked(f"initial[{name!r}]", value, ANY) for name, value in initial.items()},
        params={name: parameter_value(name, value) for name, value in params.items()},
        drivers=_checked_drivers(given["drivers"]),
        brownian=_checked_brownian(given["brownian"]),
        bounds=checked_bounds(given["bounds"], params),
        constraints=_checked_strings("constraints", given["constraints"], MAX_LINES, MAX_TEXT_LENGTH),
        free=None if given["free"] is None else parameter_names("free", given["free"], params),
    )


def parameter_value(name: str, value: Any) -> Value:
    """A user's value for a parameter, as a finite float or a Curve."""
    if isinstance(value, Curve):
        return value
    _checks.refuse_dates(name, value)
    try:
        return _checks.real(name, value, fix="Pass a finite number.")
    except TypeError:
        raise TypeError(
            f"{name} must be a number or a Curve, got {_checks.show(value)}. "
            "For a value that changes with time, pass Curve(times, values)."
        ) from None


def parameter_names(argument: str, names: Any, params: Mapping[str, Any]) -> tuple[str, ...]:
    """Distinct names of parameters, from one name or several."""
    names = _checked_strings(argument, names, MAX_PARAMS)
    for name in names:
        check_parameter(argument, name.removesuffix(BY_MATURITY), params)
    if len({name.removesuffix(BY_MATURITY) for name in names}) < len(names):
        raise ValueError(f"{argument} must name each parameter once, got {_checks.show(names)}. Remove repeats.")
    return tuple(names)


def check_parameter(argument: str, name: str, params: Mapping[str, Any]) -> None:
    """Raise ValueError unless `name`, which the user passed in `argument`, is one of the parameters."""
    if name not in params:
        raise ValueError(
            f"{argument} must name parameters of the model, got {_checks.show(name)}. " + _checks.suggest(name, params)
        )


def checked_bounds(bounds: Any, params: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    """Pairs (lower, upper) by parameter. None stands for no bound."""
    pairs = {}
    for name, pair in _checked_mapping("bounds", bounds, MAX_PARAMS).items():
        check_parameter("bounds", name, params)
        label = f"bounds[{name!r}]"
        has_length = isinstance(pair, Sized) and getattr(pair, "ndim", 1) > 0
        if isinstance(pair, str | Mapping) or not has_length or len(pair) != 2:
            raise TypeError(f"{label} must be a pair, got {_checks.show(pair)}. Pass (lower, upper).")
        given_lower, given_upper = pair
        lower, upper = _bound(label, given_lower, -math.inf), _bound(label, given_upper, math.inf)
        if lower >= upper:
            raise ValueError(
                f"{label} must have its lower end below its upper end, got {(lower, upper)}. "
                "To hold a parameter fixed, leave it out of free."
            )
        pairs[name] = lower, upper
    return pairs


def _bound(label: str, given: Any, unbounded: float) -> float:
    """One end of a range, as a float. `unbounded` is the infinity that this end may be."""
    if given is None or (isinstance(given, float) and given == unbounded):
        return unbounded
    return _checks.real(label, given)


def _check_count(argument: str, count: int, limit: int, unit: str = "entries") -> None:
    if count > limit:
        raise ValueError(f"{argument} must have at most {limit:,} {unit}, got {count:,}. Simplify the model.")


def _checked_mapping(argument: str, mapping: Any, limit: int) -> dict[str, Any]:
    """A copy of an argument that maps valid names to values. None stands for an empty one."""
    if mapping is None:
        return {}
    if not isinstance(mapping, Mapping):
        raise TypeError(f"{argument} must be a mapping from names, got {_checks.show(mapping)}. Pass a dict.")
    _check_count(argument, len(mapping), limit)
    return {check_name(name, argument): value for name, value in mapping.items()}


def _checked_strings(argument: str, texts: Any, limit: int, total_length: int = MAX_CHARACTERS) -> tuple[str, ...]:
    """An argument that is one string or several, as a tuple."""
    items = _checks.one_or_many(texts)
    if not all(isinstance(item, str) for item in items):
        raise TypeError(f"{argument} must hold text, got {_checks.show(texts)}. Pass a list of strings.")
    _check_count(argument, len(items), limit)
    _check_count(argument, sum(map(len, items)), total_length, "characters")
    return tuple(map(str, items))


def _checked_brownian(given: Any) -> tuple[str, ...]:
    """The names of the Brownian motions. Their order matters, since a driver's single `rho` refers to the first."""
    names = tuple(check_name(name, "brownian") for name in _checked_strings("brownian", given, MAX_NOISES))
    if isinstance(given, set | frozenset) and len(names) > 1:
        names = tuple(sorted(names))
        _checks.warn(
            "brownian should have an order, since a driver's single rho refers to its first name, but got a set. "
            f"It is taken as {list(names)}. Pass a list."
        )
    return names


def _checked_drivers(drivers: Any) -> dict[str, Driver]:
    named = _checked_mapping("drivers", drivers, MAX_NOISES)
    for name, driver in named.items():
        if not isinstance(driver, DRIVERS):
            *others, last = (f"a {kind.__name__}" for kind in DRIVERS)
            raise TypeError(
                f"drivers[{name!r}] must be {', '.join(others)} or {last}, got {_checks.show(driver)}. "
                "Pass, for example, roughrde.drivers.FractionalBM(hurst=0.1)."
            )
    return named
