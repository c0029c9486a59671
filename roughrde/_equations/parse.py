"""One formula's text to a SymPy expression, node by node from a whitelist. No text is ever evaluated."""

import ast
import functools
import keyword
import math
import re
from collections.abc import Collection, Iterator

import numpy as np
import sympy
from sympy import Expr

from .. import _checks
from . import functions
from .functions import HALF, LARGEST_EXACT_INTEGER, ONE, ZERO

MAX_FORMULA_LENGTH = 5000
MAX_NESTING = 32
_LARGEST_CONSTANT = 1.79e308  # about the largest double. An integer beyond it could not be converted.
_LARGEST_EXACT_POWER = 64  # past it, an exact (2 * x)**n could have any number of digits

FUNCTIONS = {
    "sqrt": lambda x: power(x, HALF),
    "exp": functions.Exp,
    "log": functions.Log,
    "abs": functions.Abs,
    "min": functions.Min,
    "max": functions.Max,
    "sin": functions.Sin,
    "cos": functions.Cos,
    "tanh": functions.Tanh,
    "sinh": functions.Sinh,
    "cosh": functions.Cosh,
}

# The functions' names are reserved, but a model may also have a variable or parameter named "mean".
_CALLS = FUNCTIONS | {"mean": functions.WrittenMean}

# A formula that is linear in differentials: coefficients by the name after the "d".
Form = dict[str, Expr]

_TOKEN = re.compile(
    r"(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)(?P<glued>[A-Za-z_]\w*)?"
    r"|(?P<name>[A-Za-z_]\w*)|[-+*/^(),\s]|(?P<other>.)",
    re.ASCII,
)
_GRAMMAR = f"A formula holds numbers, names, + - * / ** ^, brackets and {', '.join(FUNCTIONS)}, mean."


class FormulaError(ValueError):
    """What is wrong with a formula. The caller adds where it stands."""


def parse(
    text: str, names: Collection[str], differentials: Collection[str] = (), parts: list[Expr] | None = None
) -> Expr | Form:
    """An expression in `names`, or a form if the text has terms in "d" + one of `differentials`.

    `parts` collects the names, powers and function values in the text, also those that cancel in the result.
    """
    _check_tokens(text)
    try:
        tree = ast.parse(" ".join(text.replace("^", "**").split()), mode="eval")
    except SyntaxError as error:
        raise FormulaError(f"this is not a formula ({error.msg}). Check its brackets and operators.") from None
    except (RecursionError, MemoryError):
        raise FormulaError("it has too many terms or brackets. Move some into definitions.") from None
    return _Translator(names, differentials, [] if parts is None else parts).visit(tree.body, 0)


def _check_tokens(text: str) -> None:
    if len(text) > MAX_FORMULA_LENGTH:
        raise FormulaError(
            f"it has {len(text):,} characters, and the limit is {MAX_FORMULA_LENGTH:,}. Split it into definitions."
        )
    if not text.strip():
        raise FormulaError("the formula is empty. Write one, or 0.")
    for token in _TOKEN.finditer(text):
        if token["other"]:
            raise FormulaError(f"the character {token['other']!r} is not allowed. {_GRAMMAR}")
        if token["glued"]:
            raise FormulaError(f"{token[0]!r} is not a number. For a product, write a * between the factors.")
        if token["name"] and keyword.iskeyword(token["name"]):
            raise FormulaError(f"{token['name']!r} is a Python keyword, not a name. {_GRAMMAR}")


def finite(expression: Expr) -> Expr:
    """Refuse constants that no double holds, and round fractions before their digits pile up."""
    rounded = {}
    for atom in expression.atoms():
        if atom.is_Symbol:
            continue
        if not atom.is_Number or not math.isfinite(float(atom)):
            raise FormulaError(
                "a constant in it is not a finite real number (past 1.8e308, a division by zero, or outside "
                "a function's domain). Correct that constant."
            )
        if float(atom) == 0 and not atom.is_zero:
            raise FormulaError("its constants multiply out to less than 5e-324, which no double holds. Rescale them.")
        is_long_fraction = atom.is_Rational and max(abs(atom.p), atom.q) >= LARGEST_EXACT_INTEGER
        if is_long_fraction or (atom.is_Float and float(atom) == 0):
            rounded[atom] = functions.number(float(atom))
    for node in expression.atoms(sympy.Pow):
        if node.exp.is_Rational and abs(node.exp) > _LARGEST_EXACT_POWER:
            rounded[node] = sympy.Pow(finite(node.base), sympy.Float(float(node.exp)))
    return expression.xreplace(rounded) if rounded else expression


def power(base: Expr, exponent: Expr) -> Expr:
    """base**exponent, with constants folded in double precision, so that 9**9**9 costs nothing."""
    if not exponent.is_Number:
        return sympy.Pow(base, exponent)
    value = float(exponent)
    if base.is_Number:
        with np.errstate(all="ignore"):
            return functions.number(float(np.power(float(base), value)))
    exact = (2 * value).is_integer() and abs(value) <= _LARGEST_EXACT_POWER
    return sympy.Pow(base, sympy.Rational(int(2 * value), 2) if exact else sympy.Float(value))


def _chain(node: ast.expr, forward: type, inverse: type) -> Iterator[tuple[ast.expr, bool]]:
    """The operands of a - b + c or a / b * c, and which are inverted. A long sum is not deep nesting."""
    operands = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, forward | inverse):
        operands.append((node.right, isinstance(node.op, inverse)))
        node = node.left
    return reversed([*operands, (node, False)])


class _Translator:
    """Turns Python's syntax tree into SymPy. It knows a few kinds of node, and refuses all others."""

    def __init__(self, names: Collection[str], differentials: Collection[str], parts: list[Expr]) -> None:
        self.names = names
        self.differentials = differentials
        self.parts = parts

    def visit(self, node: ast.expr, depth: int) -> Expr | Form:
        if depth > MAX_NESTING:
            raise FormulaError(f"it nests more than {MAX_NESTING} deep. Move inner parts into definitions.")
        value = self._translate(node, depth + 1)
        is_power = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow)
        if (is_power or isinstance(node, ast.Name | ast.Call)) and not isinstance(value, dict):
            self.parts.append(value)
        return {name: finite(c) for name, c in value.items()} if isinstance(value, dict) else finite(value)

    def _translate(self, node: ast.expr, depth: int) -> Expr | Form:
        match node:
            case ast.Constant(value=int() | float() as value):
                return functions.number(float(value)) if abs(value) < _LARGEST_CONSTANT else sympy.oo
            case ast.Name(id=name):
                return self._name(name)
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
                return _scaled(self.visit(operand, depth), -ONE if isinstance(sign, ast.USub) else ONE)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._sum(node, depth)
            case ast.BinOp(op=ast.Mult() | ast.Div()):
                return self._product(node, depth)
            case ast.BinOp(op=ast.Pow(), left=base, right=exponent):
                return power(self._plain(base, depth), self._plain(exponent, depth))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name, [self._plain(argument, depth) for argument in arguments])
        raise FormulaError(f"it has Python code that the equation language does not. {_GRAMMAR}")

    def _plain(self, node: ast.expr, depth: int) -> Expr:
        """Translate a part of the formula in which no differential may stand."""
        value = self.visit(node, depth)
        if isinstance(value, dict):
            raise FormulaError(
                f"d{next(iter(value))} stands in a function, a power or a denominator. An equation is linear "
                "in its differentials: write each term as coefficient * differential."
            )
        return value

    def _name(self, name: str) -> Expr | Form:
        if name in self.names:
            return sympy.Symbol(name)
        if name[:1] == "d" and name[1:] in self.differentials:
            return {name[1:]: ONE}
        if name[:1] == "d" and name[1:] in self.names and self.differentials:
            known = ", ".join(f"d{noise}" for noise in self.differentials)
            raise FormulaError(f"{name} cannot drive an equation. Write it out in terms of {known}.")
        known_names = [*self.names, *(f"d{noise}" for noise in self.differentials)]
        raise FormulaError(
            f"the name {_checks.show(name)} is unknown. {_checks.suggest(name, known_names)} "
            "A new name goes in params, drivers or brownian, or on a line of its own."
        )

    def _sum(self, node: ast.expr, depth: int) -> Expr | Form:
        plain: list[Expr] = []
        terms: dict[str, list[Expr]] = {}
        for operand, negated in _chain(node, ast.Add, ast.Sub):
            value = _scaled(self.visit(operand, depth), -ONE if negated else ONE)
            if isinstance(value, dict):
                for name, coefficient in value.items():
                    terms.setdefault(name, []).append(coefficient)
            elif value != ZERO:
                plain.append(value)
        if terms and plain:
            raise FormulaError(no_differential(plain[0]))
        return {name: sympy.Add(*parts) for name, parts in terms.items()} if terms else sympy.Add(*plain)

    def _product(self, node: ast.expr, depth: int) -> Expr | Form:
        values = [
            1 / self._plain(operand, depth) if inverted else self.visit(operand, depth)
            for operand, inverted in _chain(node, ast.Mult, ast.Div)
        ]
        forms = [value for value in values if isinstance(value, dict)]
        if len(forms) > 1:
            raise FormulaError("it multiplies two differentials. An equation is linear in them: write dt for dW * dW.")
        factor = sympy.Mul(*(finite(value) for value in values if not isinstance(value, dict)))
        return _scaled(forms[0], factor) if forms else factor

    def _call(self, name: str, arguments: list[Expr]) -> Expr:
        if name not in _CALLS:
            hint = "For a product, write a *." if name in self.names else _checks.suggest(name, _CALLS)
            raise FormulaError(f"{_checks.show(name)} is not a function of the equation language. {hint}")
        if name in ("min", "max"):
            if not 2 <= len(arguments) <= MAX_NESTING:
                raise FormulaError(
                    f"{name} takes from 2 to {MAX_NESTING} arguments, got {len(arguments)}. Write it like {name}(x, 0)."
                )
            return functools.reduce(FUNCTIONS[name], arguments)
        if len(arguments) != 1:
            raise FormulaError(f"{name} takes one argument, got {len(arguments)}. Write it like {name}(x).")
        return _CALLS[name](arguments[0])


def _scaled(value: Expr | Form, factor: Expr) -> Expr | Form:
    return {name: factor * c for name, c in value.items()} if isinstance(value, dict) else factor * value


def no_differential(term: Expr) -> str:
    return f"the term {_checks.show(str(term))} has no differential. Multiply it by dt, dW or a driver's."
