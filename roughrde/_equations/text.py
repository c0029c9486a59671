"""From a model's text to a `System`: its lines are sorted into states and definitions, parsed, and written out.

Every error names the line that caused it. A line's description for that purpose is called its *place*.
"""

import contextlib
import functools
import graphlib
import keyword
import re
from collections.abc import Collection, Iterator, Mapping

import sympy
from sympy import Expr

from .. import _checks
from .definitions import Expander, in_order
from .domains import Domains
from .functions import ZERO, roots_inside_exponentials
from .parse import FUNCTIONS, Form, FormulaError, no_differential, parse
from .system import Constraint, Source, System
from .zero import falls_to_zero

MAX_TEXT_LENGTH = 50_000
MAX_LINES = 500
RESERVED = ("t", "dt", "time", "path", "status")
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")
_COMPARISON = re.compile(r"(<=|>=|<|>)")


def check_name(name: object, where: str) -> str:
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise ValueError(
            f"A name in {where} must be a letter followed by up to 63 ASCII letters, digits or underscores, "
            f"got {_checks.show(name)}. Rename it."
        )
    if name in RESERVED or name in FUNCTIONS or keyword.iskeyword(name):
        raise ValueError(f"The name {name!r} in {where} is reserved. Rename it, to {name + '_'!r} for example.")
    return str(name)


@contextlib.contextmanager
def _at(place: str) -> Iterator[None]:
    """Add the place to the message of any error in a formula."""
    try:
        yield
    except FormulaError as error:
        raise ValueError(f"In {place}: {error}") from None


def _lines(equations: str) -> Iterator[tuple[str, str]]:
    """Each equation, with a description of its place. One continues while a bracket is open."""
    if len(equations) > MAX_TEXT_LENGTH:
        raise ValueError(
            f"equations must have at most {MAX_TEXT_LENGTH:,} characters, got {len(equations):,}. Shorten them."
        )
    pending, first, open_brackets = "", 0, 0
    lines = equations.splitlines()
    for number, line in enumerate(lines, 1):
        code = line.partition("#")[0].strip()
        pending, first = (f"{pending} {code}", first) if pending else (code, number)
        open_brackets += code.count("(") - code.count(")")
        if pending and (open_brackets <= 0 or number == len(lines)):
            yield f"equations, line {first}, {_checks.show(pending)}", pending
            pending, open_brackets = "", 0


def _sort_lines(source: Source) -> dict[str, tuple[str, str]]:
    """The place and right-hand side of each state's equation and each definition, by name."""
    found: dict[str, tuple[str, str]] = {}
    for place, line in _lines(source.equations):
        with _at(place):
            name, right = _split_line(line, source)
            if name in found:
                raise FormulaError(f"{name!r} is defined a second time. Keep one of the two lines.")
            if len(found) == MAX_LINES:
                raise FormulaError(f"a model has at most {MAX_LINES} equations. Simplify it.")
        found[check_name(name, place)] = place, right
    for state in source.states:
        if state not in found:
            raise ValueError(
                f"initial has a value for {state!r}, but no line reads `d{state} = ...`. "
                "Add that equation, or remove the value."
            )
    return found


def _split_line(line: str, source: Source) -> tuple[str, str]:
    """The name of the state or definition that a line gives, and its right-hand side."""
    left, equals, right = (part.strip() for part in line.partition("="))
    if not equals or not left.isidentifier():
        fix = "Rewrite it so." if equals else "To go on from the line above, put brackets round the formula."
        raise FormulaError(f"a line must read `name = formula` or `dName = terms`. {fix}")
    if left in source.states:
        raise FormulaError(f"{left} has an initial value, so it is a state. Write `d{left} = ...`.")
    if not left.startswith("d"):
        return left, right
    state, noises = left[1:], ("t", *source.drivers, *source.brownian)
    if state in source.states:
        return state, right
    if {f"d{noise}" for noise in noises}.isdisjoint(re.findall(r"\w+", right)):
        return left, right  # a definition whose name happens to start with d
    if state in noises:
        raise FormulaError(f"{state} is a noise and follows its own law. Name the state otherwise.")
    raise FormulaError(f"the state {state!r} has no initial value. Add it: initial={{{state!r}: ...}}.")


def _check_distinct(source: Source, lines: Collection[str]) -> None:
    groups = {
        "equations": lines,
        "params": source.params,
        "drivers": source.drivers,
        "brownian": source.brownian,
    }
    taken = {f"d{name}": "the differentials" for name in (*source.states, *source.drivers, *source.brownian)}
    for group, names in groups.items():
        for name in names:
            if taken.get(name) == group:
                raise ValueError(f"{group} must have each name once, got {name!r} twice. Remove or rename one.")
            if name in taken:
                raise ValueError(f"The name {name!r} stands in both {taken[name]} and {group}. Rename one.")
            taken[name] = group


def _divided(coefficient: Expr, state: Expr) -> Expr | None:
    """coefficient / state, if the state is a factor of every term."""
    if coefficient.is_Add:
        terms = [_divided(term, state) for term in coefficient.args]
        return None if any(term is None for term in terms) else sympy.Add(*terms)
    factors = sympy.Mul.make_args(coefficient)
    for index, factor in enumerate(factors):
        base, exponent = factor.as_base_exp()
        if base == state and exponent.is_Number and exponent >= 1:
            return coefficient / state
        if factor.is_Add and (quotient := _divided(factor, state)) is not None:
            return sympy.Mul(*factors[:index], quotient, *factors[index + 1 :])
    return None


def _relative_form(state: str, written: Form, expanded: Form, expander: Expander) -> Form | None:
    """The state's coefficients divided by the state, if it is a factor of them all.

    The text as written is tried first, since S * leverage loses its factor S once leverage is written out as S**-0.5.
    """
    form = {}
    for noise, coefficient in expanded.items():
        quotient = _divided(written[noise], sympy.Symbol(state))
        if quotient is None and (quotient := _divided(coefficient, sympy.Symbol(state))) is None:
            return None
        form[noise] = roots_inside_exponentials(expander.expand(quotient))
    return form


def _constraints(source: Source) -> Iterator[Constraint]:
    """One constraint for each comparison, so two for a text such as "0 <= w <= 1"."""
    for text in source.constraints:
        with _at(f"constraints, {_checks.show(text)}"):
            parts = _COMPARISON.split(text)
            if len(parts) not in (3, 5):
                raise FormulaError("a constraint compares parameters, as in `a > 0` or `0 <= w <= 1`.")
            sides = [Expander(source.params).expand(parse(part, source.params)) for part in parts[::2]]
        for left, sign, right in zip(sides, parts[1::2], sides[1:], strict=False):
            yield Constraint(text, left - right if sign[0] == ">" else right - left, "=" not in sign)


def _read_line(name: str, text: str, source: Source, names: Collection[str], parts: list[Expr]) -> Expr | Form:
    value = parse(text, names, ("t", *source.drivers, *source.brownian), parts)
    if name not in source.states:
        if isinstance(value, dict):
            raise FormulaError(f"a definition has no differentials. For a state, write `d{name} = ...`.")
        return value
    if not isinstance(value, dict) and value != ZERO:
        raise FormulaError(no_differential(value))
    return value if isinstance(value, dict) else {}


def _write_out_definitions(
    formulas: Mapping[str, Expr], places: Mapping[str, str], params: Collection[str]
) -> Expander:
    """An expander that knows each definition in terms of states, noises and parameters alone."""
    try:
        order = in_order(formulas)
    except graphlib.CycleError as error:
        circle = error.args[1]
        raise ValueError(
            f"In {places[circle[0]]}: the definitions {' -> '.join(circle)} go round in a "
            "circle. Break it, or make one of them a state."
        ) from None
    expander = Expander(params)
    for name in order:
        with _at(places[name]):
            expander.definitions[name] = expander.expand(formulas[name])
    return expander


def _write_out_states(
    forms: Mapping[str, Form], places: Mapping[str, str], expander: Expander
) -> tuple[dict[str, Form], dict[str, Form]]:
    """Each state's coefficients, and those coefficients divided by the state where it is a factor of them all."""
    fields, relative = {}, {}
    for state, form in forms.items():
        with _at(places[state]):
            expanded = {noise: roots_inside_exponentials(expander.expand(c)) for noise, c in form.items()}
            fields[state] = {noise: c for noise, c in expanded.items() if c != ZERO}
            if (quotients := _relative_form(state, form, fields[state], expander)) is not None:
                relative[state] = quotients
    return fields, relative


@functools.lru_cache(maxsize=256)
def build_system(source: Source) -> System:
    """Parse a model's text. Raises ValueError, naming the line, at the first fault."""
    lines = _sort_lines(source)
    _check_distinct(source, lines)
    places = {name: place for name, (place, _) in lines.items()}
    names = dict.fromkeys((*lines, *source.params, *source.drivers, *source.brownian, "t"))
    written, domains = {}, Domains()
    for name, (place, text) in lines.items():
        with _at(place):
            written[name] = _read_line(name, text, source, names, domains.parts[name])
    formulas = {name: value for name, value in written.items() if not isinstance(value, dict)}
    forms = {name: value for name, value in written.items() if isinstance(value, dict)}

    expander = _write_out_definitions(formulas, places, source.params)
    definitions = {name: expander.definitions[name] for name in formulas}
    fields, relative = _write_out_states(forms, places, expander)
    # A state that can reach zero cannot be solved in logarithms.
    proportional = tuple(y for y, form in relative.items() if falls_to_zero(y, form, source.brownian, source.params))
    relative = {state: form for state, form in relative.items() if state not in proportional}
    driver_formulas = {}
    for driver, role, text in source.driver_formulas:
        with _at(f"the {role} of driver {driver}, {_checks.show(text)}"):
            driver_formulas[driver, role] = expander.expand(parse(text, names, parts=domains.parts[driver]))

    # The formulas that the schemes will evaluate need guards for any domain that they have lost from the text.
    evaluated = {name: [formula] for name, formula in definitions.items()}
    evaluated |= {state: [*relative.get(state, form).values()] for state, form in fields.items()}
    for (driver, _), formula in driver_formulas.items():
        evaluated.setdefault(driver, []).append(formula)
    guards = {}
    for name, own_formulas in evaluated.items():
        with _at(places.get(name, f"the formulas of driver {name}")):
            guards[name] = domains.guards(name, own_formulas, expander)

    constraints = tuple(_constraints(source))
    means = {call: formula for formula, call in expander.means.items()}
    return System(
        source, written, definitions, fields, relative, driver_formulas, constraints, guards, proportional, means
    )
