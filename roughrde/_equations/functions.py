"""The functions of the equation language.

They are classes of our own. SymPy's versions simplify as they are built, which is slow and can leave the real numbers,
and its derivative of `Max` gives 0/0 under a square root, as in sqrt(max(V, 0)).
"""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import sympy
from sympy import Expr

HALF = sympy.S.Half
ZERO = sympy.S.Zero
ONE = sympy.S.One
LARGEST_EXACT_INTEGER = 2**31  # a larger integer, numerator or denominator is rounded, before its digits pile up


class Function(sympy.Function):
    """A function that NumPy evaluates as `numeric`, and that prints through the template `latex`."""

    numeric: ClassVar[Callable[..., Any]]
    latex: ClassVar[str]

    @classmethod
    def eval(cls, *args: Expr) -> Expr | None:
        """SymPy's hook for folding constants. It sees expressions, never text."""
        if all(arg.is_Number for arg in args):
            with np.errstate(all="ignore"):
                return number(float(cls.numeric(*map(float, args))))
        return None

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        text = self.latex % ", ".join(printer._print(arg) for arg in self.args)
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"


def number(value: float) -> Expr:
    """Whole numbers stay exact, so that terms cancel and print well."""
    return (
        sympy.Integer(int(value))
        if float(value).is_integer() and abs(value) < LARGEST_EXACT_INTEGER
        else sympy.Float(value)
    )


def times(a: Expr, b: Expr) -> Expr:
    """a * b, and quickly if either is 0. SymPy would first try to prove the other finite, which takes milliseconds."""
    return ZERO if a is ZERO or b is ZERO else a * b


def _function(name: str, numeric: Callable[..., Any], slope: Callable[..., Expr], latex: str = "") -> Any:
    """A subclass of `Function`. Its derivative, `slope`, takes the argument to differentiate by, then any other."""

    def fdiff(self: Function, argindex: int = 1) -> Expr:
        return slope(*(self.args if argindex == 1 else self.args[::-1]))

    members = {"numeric": staticmethod(numeric), "fdiff": fdiff, "__module__": __name__}
    return type(name, (Function,), members | {"latex": latex or rf"\{name.lower()}\left(%s\right)"})


def _exprel(x: Any) -> Any:
    """(exp(x) - 1) / x, and its limit 1 at x = 0."""
    return np.where(x == 0, 1.0, np.expm1(x) / x)[()]


Exp: Any = _function("Exp", np.exp, lambda x: Exp(x))
Log: Any = _function("Log", np.log, lambda x: 1 / x)
Sin: Any = _function("Sin", np.sin, lambda x: Cos(x))
Cos: Any = _function("Cos", np.cos, lambda x: -Sin(x))
Sinh: Any = _function("Sinh", np.sinh, lambda x: Cosh(x))
Cosh: Any = _function("Cosh", np.cosh, lambda x: Sinh(x))
Tanh: Any = _function("Tanh", np.tanh, lambda x: 1 - Tanh(x) ** 2)
Abs: Any = _function("Abs", np.abs, lambda x: Step(Abs(x)) * (2 * Step(x) - 1), r"\left|%s\right|")
Max: Any = _function("Max", np.maximum, lambda x, other: Step(x - other))
Min: Any = _function("Min", np.minimum, lambda x, other: Step(other - x))

# The rest are for the schemes, and not in the language. A factor Step(x) is a *gate*: where x <= 0 the product
# is 0 even if the other factors are not finite. So the derivative of sqrt(max(V, 0)) is finite at and below zero.
Step: Any = _function("Step", lambda x: (x > 0) * 1.0, lambda x: ZERO)
Expm1: Any = _function("Expm1", np.expm1, lambda x: Exp(x))
Square: Any = _function("Square", np.square, lambda x: 2 * x)  # unlike x**2, it reuses a root's value
Exprel: Any = _function("Exprel", _exprel, lambda x: (Exp(x) - Exprel(x)) / x)


class Hyperbolic(Function):
    """Hyperbolic(x, c, time) is y(time), where y' = sqrt(y**2 + c) and y(0) = x. It is never differentiated."""

    numeric = staticmethod(lambda x, c, time: x * np.cosh(time) + np.sqrt(x**2 + c) * np.sinh(time))


class PowerFlow(Function):
    """PowerFlow(x, r, time) is y(time), where y' = y**r and y(0) = x. Only the interpreter evaluates it."""


class WrittenMean(Function):
    """mean(formula), as parsed. Once the formula's definitions are written out, a `Mean` takes its place."""

    numeric = staticmethod(lambda x: x)
    latex = r"\mathbb{E}\left[%s\right]"


class Mean(Function):
    """Mean(handle, t, *parameters) is the expectation at time t of a formula that reads those parameters.

    The value of the symbol `handle` is the function that computes it from the other arguments. Where a test of the
    equations gives the symbol a number instead, that number stands for the mean.
    """

    numeric = staticmethod(lambda handle, *arguments: handle(*arguments) if callable(handle) else handle)

    def fdiff(self, argindex: int = 1) -> Expr:
        return sympy.Symbol(f"[slope {argindex} of {self.args[0]}]")  # unknown, and so not zero


@functools.lru_cache(maxsize=2**16)
def symbols_in(node: Expr) -> frozenset[Expr]:
    """`node.free_symbols`, without a walk through every copy of a shared subexpression."""
    return frozenset([node]) if node.is_Symbol else frozenset().union(*map(symbols_in, node.args))


def name_of(symbol: Expr) -> str:
    """A key for sorting symbols. `str` would go through SymPy's printer, which is slow."""
    return str(symbol.name)


def gate_of(factor: Expr) -> Expr | None:
    """x, if `factor` is Step(x) or a power of it."""
    base = factor.base if factor.is_Pow else factor
    return base.args[0] if isinstance(base, Step) else None


def roots_inside_exponentials(expression: Expr) -> Expr:
    """Rewrite sqrt(c exp(x)) as sqrt(c) exp(x / 2), which saves lognormal models a square root a step."""

    def split(root: Expr) -> Expr:
        factors = sympy.Mul.make_args(root.base)
        outside = [Exp(factor.args[0] / 2) for factor in factors if isinstance(factor, Exp)]
        return sympy.Mul(*outside, sympy.sqrt(sympy.Mul(*(f for f in factors if not isinstance(f, Exp)))))

    return expression.replace(lambda node: node.is_Pow and node.exp == HALF and node.base.has(Exp), split)
