"""Whether an underlying's volatility is a formula in Gaussian processes, and which formula."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy
from sympy import Expr

from .._drivers import ModelView
from .._equations import ONE, ZERO, Evaluator, Exp, System, calculus, names_in
from .components import GaussianVariables, NotGaussianError, gaussian_variables
from .expectation import MEDIUM, Expectation, with_placeholders
from .factors import Factors, in_factors
from .terms import Term, terms_of


@dataclass(frozen=True, eq=False)
class GaussianVolatility:
    """dS / S = sum over the Brownian motions W of scale(t) profile(factors, t) dW.

    Brownian motions often share their profile, as in vol * (rho dW + sqrt(1 - rho**2) dB). A profile depends on time
    only through placeholders, which stand for the formulas in `timed`.
    """

    variables: GaussianVariables
    factors: Factors
    profiles: tuple[Expr, ...]
    profile_of: tuple[int, ...]  # by Brownian motion
    scales: tuple[Expr, ...]  # by Brownian motion
    timed: dict[str, Expr]
    drift_formulas: dict[Expr, Expr]  # those of `variables.drifts`, in the factors and placeholders

    @cached_property
    def functions_of_time(self) -> Evaluator:
        """The scales, and then the placeholders' formulas."""
        return Evaluator([*self.scales, *self.timed.values()])

    @cached_property
    def levels(self) -> list[Expectation]:
        """The expectation of each profile."""
        return [Expectation(profile, self.factors.symbols) for profile in self.profiles]

    @cached_property
    def is_lognormal(self) -> bool:
        """Whether each profile is one exponential of the factors, or a constant."""
        return all(len(level.parts) == 1 and not level.parts[0].axes for level in self.levels)

    @cached_property
    def squares(self) -> list[Expectation]:
        """The expectation of each profile's square."""
        return [Expectation(profile**2, self.factors.symbols) for profile in self.profiles]

    @cached_property
    def drifts(self) -> list[Expectation]:
        """The expectation of each of the `drift_formulas`."""
        return [Expectation(drift, self.factors.symbols) for drift in self.drift_formulas.values()]


def gaussian_volatility(model: ModelView, underlying: str, flows: bool = False) -> GaussianVolatility:
    """The underlying's volatility as a formula in Gaussian processes. Raises NotGaussianError if it is not one."""
    if underlying not in model.system.relative:
        raise NotGaussianError(f"{underlying} is not a state whose terms are all multiples of it")
    form = model.system.relative[underlying]
    vols = tuple(form.get(noise, ZERO) for noise in model.brownian)
    return _volatility(vols, _variables_behind(model, underlying, vols, flows))


def _variables_behind(model: ModelView, underlying: str, formulas: Sequence[Expr], flows: bool) -> GaussianVariables:
    variables = gaussian_variables(model, names_in(*formulas), flows)
    _check_is_autonomous(model.system, underlying, variables)
    return variables


@functools.lru_cache(maxsize=256)
def _check_is_autonomous(system: System, underlying: str, variables: GaussianVariables) -> None:
    """The volatility must not read the underlying, and no path may fail, since a Gaussian law knows of neither."""
    if sympy.Symbol(underlying) in variables.formulas:
        raise NotGaussianError(f"the volatility of {underlying} depends on {underlying}")
    for name in (underlying, *map(str, variables.formulas)):
        if names_in(*system.guards.get(name, ())) & set(system.variables):
            raise NotGaussianError(f"the equation of {name} has a root or logarithm whose domain paths may leave")


@dataclass(frozen=True, eq=False)
class GaussianVariance:
    """The variance of an underlying's logarithm, as a formula in the factors and in placeholders for `timed`."""

    variables: GaussianVariables
    factors: Factors
    expectation: Expectation
    timed: dict[str, Expr]

    @cached_property
    def functions_of_time(self) -> Evaluator:
        return Evaluator([*self.timed.values()])


def gaussian_variance(model: ModelView, underlying: str) -> GaussianVariance:
    """Raises NotGaussianError unless it is a formula in Gaussian processes, whose expectation has a rule."""
    formula = _log_variance(model.system, underlying)
    variance = _variance(formula, _variables_behind(model, underlying, [formula], flows=False))
    if any(part.rule(MEDIUM) is None for part in variance.expectation.parts):
        raise NotGaussianError(f"its variance has a term without a closed form in more than {max(MEDIUM)} directions")
    return variance


_log_variance = functools.lru_cache(maxsize=256)(calculus.log_variance)


@functools.lru_cache(maxsize=256)
def _variance(formula: Expr, variables: GaussianVariables) -> GaussianVariance:
    factors, rewritten = in_factors([formula], variables)
    (placed,), timed = with_placeholders(rewritten, factors.symbols, variables.is_timed)
    return GaussianVariance(variables, factors, Expectation(placed, factors.symbols), timed)


@functools.lru_cache(maxsize=256)
def _volatility(vols: tuple[Expr, ...], variables: GaussianVariables) -> GaussianVolatility:
    factors, formulas = in_factors([*vols, *variables.drifts.values()], variables)
    vol_formulas, drift_formulas = formulas[: len(vols)], formulas[len(vols) :]
    pairs = [_scale_and_profile(formula, factors.symbols) for formula in vol_formulas]
    scales = tuple(scale for scale, _ in pairs)
    distinct = list(dict.fromkeys(profile for scale, profile in pairs if scale != ZERO)) or [ONE]
    profile_of = tuple(distinct.index(profile) if scale != ZERO else 0 for scale, profile in pairs)
    placed, timed = with_placeholders([*distinct, *drift_formulas], factors.symbols, variables.is_timed)
    profiles = tuple(placed[: len(distinct)])
    drifts = dict(zip(variables.drifts, placed[len(distinct) :], strict=True))
    return GaussianVolatility(variables, factors, profiles, profile_of, scales, timed, drifts)


def _scale_and_profile(vol: Expr, factors: Sequence[Expr]) -> tuple[Expr, Expr]:
    """The deterministic factor of a volatility, and the rest."""
    scale, profile = ONE, ONE
    for part in sympy.Mul.make_args(vol):
        terms = terms_of(part, tuple(factors))
        if len(terms) > 1:
            # Functions of time that all the terms share belong to the scale.
            shared = set.intersection(*(set(sympy.Mul.make_args(term.coefficient)) for term in terms))
            common = sympy.Mul(*(each for each in sympy.Mul.make_args(terms[0].coefficient) if each in shared))
            scale *= common
            profile *= sympy.Add(*(_formula(term, factors, common) for term in terms))
            continue
        scale *= terms[0].coefficient
        profile *= _formula(terms[0], factors, terms[0].coefficient)
    return scale, profile


def _formula(term: Term, factors: Sequence[Expr], divisor: Expr) -> Expr:
    """The term as one formula in the factors, divided by `divisor`."""
    exponent = sympy.Add(*(slope * x for slope, x in zip(term.tilt, factors, strict=True)))
    return (ONE if term.coefficient == divisor else term.coefficient / divisor) * Exp(exponent) * term.rest
