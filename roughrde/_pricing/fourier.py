"""The pricer that inverts the characteristic function of an affine model.

`_fourier` integrates for the out-of-the-money option of each strike, per unit of strike, and bounds its own error. This
module turns those values into the options asked for, by put-call parity. Greeks come from differentiating under the
integral, and sensitivities from finite differences along the same contours. docs/fourier.rst has the formulas.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import _batches, _fourier
from .._arrays import Flags, Floats, Indices
from .._market import out_of_the_money
from .._model import Model, description_of
from .._payoffs import Digital, Payoff
from .._structure import AffineLaw, NotAffineError, affine_law
from .contracts import Contracts
from .differences import GREEKS, Variant
from .pricer import Case, Choices, Job, Prices
from .quantities import Slice, quantities_of
from .underlying import is_martingale

# The errors aimed at: as a share of the forward (of 1 for a digital), and of the out-of-the-money option's value.
_ABSOLUTE_ERROR, _RELATIVE_ERROR = 1e-9, 1e-6
# Steps of the Riccati equation's grid: the finest that a price may need, and the fixed ones of a calibration.
_FINEST_STEP, _FINEST_STEP_FOR_TOLERANCE = 1 / 64, 1 / 256
_FIT_STEP, _CHEAP_FIT_STEP = 1 / 8, 1 / 4
_EPSILON = float(np.finfo(float).eps)
_UNDERFLOW = 1e-300  # per unit of strike: no value is known more closely than this
_FIT_BUMP = 1e-6  # of a parameter. Values on a fixed grid are smooth to rounding, so it can be small.
# How far a parameter's bump may move the spot: in standard deviations of the log-price, and at least, relative to it.
_SPOT_BUMP, _LEAST_SPOT_BUMP = 1e-4, 1e-8
_RESOLVED = 50.0  # errors by which a price must be clear of its bounds to have an implied vol
_GREEK_ERROR, _SMALL_GREEK = 1e-3, 1e-3  # the largest relative error of a Greek, and the least size it is relative to
# These bound the memory of one inversion, for a price and for a calibration's trials.
_SLICES_A_BATCH, _OPTIONS_A_BATCH = 16, 8192
_CASES_A_BATCH = 128
_STDERRS_IN_ERROR = 1.96  # so that a 95% interval from the standard error is the error


@dataclass(frozen=True, eq=False)
class Fourier:
    """For calls, puts and digitals on an underlying without drift whose variance is affine."""

    underlying: str
    rough: tuple[bool, ...]  # by factor: whether it has memory under some of the models
    allowed: Floats | None = None  # the errors that the caller's tolerance allows, if the usual accuracy missed it
    fit_step: float = _FIT_STEP  # of the Riccati equation, in `time_values`

    @classmethod
    def build(cls, models: Sequence[Model], choices: Choices) -> "Fourier":
        factors = zip(*(affine_law(description_of(model), choices.underlying).factors for model in models), strict=True)
        return cls(choices.underlying, tuple(any(factor.alpha < 1 for factor in each) for each in factors))

    @staticmethod
    def obstacle(models: Sequence[Model], payoff: Payoff | None, choices: Choices) -> str | None:
        """Why the method does not apply, as a clause; or None if it does."""
        simulation = {
            "noise": choices.samples is not None,
            "n_steps": choices.n_steps is not None,
            "extrapolate": choices.extrapolate,
            "estimator='plain'": choices.plain,
        }
        if passed := [name for name, is_passed in simulation.items() if is_passed]:
            return f"it simulates no paths, so it has no use for {passed[0]}"
        if payoff is not None and type(payoff) is not Digital:
            return f"it prices calls, puts and digitals, and this payoff is {type(payoff).__name__}"
        if choices.assets:
            return f"{choices.underlying} is a basket of assets that each have their own carry"
        try:
            laws = [affine_law(description_of(model), choices.underlying) for model in models]
        except NotAffineError as error:
            return str(error)
        if not all(is_martingale(description_of(model), choices.underlying) for model in models):
            return f"{choices.underlying} has a drift, or a term in a driver"
        if choices.scheme == "auto" and not laws[0].factors:
            return "the variance is not random, so that the projected scheme is exact"
        return None

    @property
    def settings(self) -> dict[str, Any]:
        return {"scheme": "fourier", "n_steps": None, "n_paths": None}

    @property
    def bump(self) -> float:
        return _FIT_BUMP

    def cheaper(self, for_slopes: bool = False) -> "Fourier":
        return self if self.fit_step >= _CHEAP_FIT_STEP else dataclasses.replace(self, fit_step=_CHEAP_FIT_STEP)

    def advice(self, excess: float) -> str:
        return "The Fourier integral converges slowly for this model, so compare with scheme='direct'."

    def refined(self, prices: Prices, allowed: Floats) -> "Fourier | None":
        return dataclasses.replace(self, allowed=allowed / 2) if self.allowed is None else None

    def price(self, job: Job) -> Prices:
        batches = [_Inversion(self, job, slices) for slices in _batched(job.contracts)]
        count = len(job.contracts.strike)
        quantities: dict[Any, Floats] = defaultdict(lambda: np.zeros((2, count)))
        errors, resolved = np.zeros(count), np.zeros(count, bool)
        warnings: dict[str, str] = {}
        answers = _batches.run_batches(
            _Inversion.price, batches, n_jobs=job.n_jobs, progress=job.progress, label="price"
        )
        for batch, answer in zip(batches, answers, strict=True):
            for name, values in answer.quantities.items():
                quantities[name][0, batch.chosen] = values
            errors[batch.chosen], resolved[batch.chosen] = answer.errors, answer.resolved
            for greek, message in answer.warnings.items():
                warnings.setdefault(greek, message)
        # Programs test a price against a multiple of its standard error, and would find every price wrong at zero.
        quantities["price"][1] = errors / _STDERRS_IN_ERROR
        return Prices(dict(quantities), errors, np.zeros(count), resolved, list(warnings.values()), sampled=False)

    def time_values(self, contracts: Contracts, cases: Sequence[Case], n_jobs: int | None) -> list[Floats]:
        """Cases that differ only in their maturity, their curves or their starting values share a Riccati solution.

        A surface takes about a millisecond, which is too little to spread over `n_jobs`.
        """
        results = [np.full(len(case.options), np.nan) for case in cases]
        models = {id(case.model): case.model for case in cases}
        laws = {key: self._law_or_none(model) for key, model in models.items()}
        groups = defaultdict(list)
        for index, case in enumerate(cases):
            if (law := laws[id(case.model)]) is not None:
                groups[law.factors].append((index, law, case.options))
        for group in groups.values():
            for part in _batches.split(len(group), _CASES_A_BATCH):
                indices, own_laws, slices = zip(*group[part.start : part.stop], strict=True)
                values = self._trial_values(contracts, own_laws, slices)
                for index, end in zip(indices, np.cumsum([len(options) for options in slices]), strict=True):
                    results[index] = values[end - len(results[index]) : end]
        return results

    def _trial_values(self, contracts: Contracts, laws: Sequence[AffineLaw], slices: Sequence[Indices]) -> Floats:
        """The time values of each slice under its own law, laid end to end. The laws have the same factors."""
        transform = _fourier.Transform(laws, [contracts.maturity[options[0]] for options in slices])
        chosen = np.concatenate(slices)
        strikes, forwards = contracts.strike[chosen], contracts.forward[chosen]
        values = strikes * _fourier.fixed_grid_values(transform, _options(slices, strikes, forwards), self.fit_step)
        return np.where(np.isfinite(values), values.clip(0, np.minimum(strikes, forwards)), np.nan)

    def law(self, model: Model) -> AffineLaw:
        """The model's law, with each rough factor kept just below hurst = 1/2.

        At exactly 1/2 there is a closed form, and a finite difference would measure the change of method.
        """
        law = affine_law(description_of(model), self.underlying)
        factors = (
            factor._replace(alpha=min(factor.alpha, 1 - _EPSILON)) if rough else factor
            for factor, rough in zip(law.factors, self.rough, strict=True)
        )
        return dataclasses.replace(law, factors=tuple(factors))

    def _law_or_none(self, model: Model) -> AffineLaw | None:
        try:
            return self.law(model)
        except NotAffineError:
            return None


def _batched(contracts: Contracts) -> Iterator[list[Indices]]:
    """Slices in order of maturity, in groups that bound the memory and the wait for Ctrl-C."""
    batch: list[Indices] = []
    for whole in contracts.slices():
        for part in _batches.split(len(whole), _OPTIONS_A_BATCH):
            if len(batch) == _SLICES_A_BATCH or sum(map(len, batch)) + len(part) > _OPTIONS_A_BATCH:
                yield batch
                batch = []
            batch.append(whole[part.start : part.stop])
    yield batch


def _options(slices: Sequence[Indices], strikes: Floats, forwards: Floats) -> _fourier.Options:
    """Each option's log-moneyness, and the row of the transform that has its maturity."""
    rows = np.repeat(np.arange(len(slices), dtype=np.intp), [len(options) for options in slices])
    with np.errstate(divide="ignore"):
        return _fourier.Options(rows, np.log(strikes / forwards))


class _Answer(NamedTuple):
    """The parts of `Prices` for one batch's options."""

    quantities: dict[Any, Floats]
    errors: Floats
    resolved: Flags
    warnings: dict[str, str]  # by Greek


class _Inversion:
    """Some slices of one job, which share their Riccati solutions."""

    def __init__(self, pricer: Fourier, job: Job, slices: list[Indices]) -> None:
        self.pricer, self.job, self.slices = pricer, job, slices
        self.parts = [Slice(job.model, pricer.underlying, job.contracts, options) for options in slices]
        self.chosen = np.concatenate(slices)
        self.strikes = np.concatenate([part.strikes for part in self.parts])
        self.discount = job.contracts.discount[self.chosen]
        payoff = job.contracts.payoff
        self.digital = isinstance(payoff, Digital)
        self.sign = job.contracts.sign[self.chosen] * (-1 if getattr(payoff, "kind", None) == "put" else 1)
        self.unit = np.ones(len(self.chosen)) if self.digital else self.strikes  # in which the integrals are measured
        self.orders = {name: GREEKS.index(name) + 1 for name in job.wanted.greeks}  # of each Greek's derivative

    def price(self) -> _Answer:
        transform, options, forwards = self._problem(Variant(self.job.model))
        options = options._replace(n_derivatives=max(self.orders.values(), default=0))
        values, errors, contours = _fourier.values_within(transform, options, self._accuracy(forwards))
        self._check_finite(values + errors)
        values, errors = self.unit * values, self.unit * errors

        ceiling = 1.0 if self.digital else np.minimum(self.strikes, forwards)
        # An out-of-the-money value lies between 0 and the ceiling, so moving to a bound can only bring it nearer.
        bounded = values[0].clip(0, ceiling)
        prices = self._with_parity(bounded, forwards)
        prices[~transform.is_random[options.rows] & (options.log_strike == 0)] = 0.0  # a digital pays on neither side

        # Where parity adds the intrinsic value, the price has the rounding error of the larger of its two terms.
        largest_term = 1.0 if self.digital else np.maximum(self.strikes, forwards)
        errors[0] = np.maximum(errors[0], abs(values[0] - bounded))
        rounding = 2 * _EPSILON * np.where(prices == bounded, bounded, largest_term)
        error = errors[0] + rounding + _UNDERFLOW * self.unit

        quantities: dict[Any, Floats] = {"price": self.discount * prices}
        warnings = self._drop_unknown_greeks(values, errors)
        quantities |= self._greeks(values, forwards) | self._sensitivities(transform, contours)
        resolved = np.minimum(bounded, ceiling - bounded) > _RESOLVED * error
        return _Answer(quantities, self.discount * error, resolved, warnings)

    def _problem(self, variant: Variant) -> tuple[_fourier.Transform, _fourier.Options, Floats]:
        """What to integrate under a variant: its transform, the options against its forwards, and those forwards."""
        law = self.pricer.law(variant.model)
        forwards = self._forwards(variant)
        transform = _fourier.Transform([law] * len(self.parts), [part.maturity for part in self.parts])
        return transform, _options(self.slices, self.strikes, forwards)._replace(digital=self.digital), forwards

    def _forwards(self, variant: Variant) -> Floats:
        return np.concatenate([part.forwards(variant) for part in self.parts])

    def _accuracy(self, forwards: Floats) -> _fourier.Accuracy:
        """What to ask of the integrals. An error that the intrinsic value's rounding would hide is negligible."""
        absolute, finest_step = _ABSOLUTE_ERROR * (self.unit if self.digital else forwards), _FINEST_STEP
        if self.pricer.allowed is not None:
            absolute = np.minimum(absolute, self.pricer.allowed[self.chosen] / self.discount)
            finest_step = _FINEST_STEP_FOR_TOLERANCE
        negligible = _EPSILON * self._with_parity(np.zeros(len(forwards)), forwards)
        with np.errstate(divide="ignore", invalid="ignore"):
            return _fourier.Accuracy(absolute / self.unit, _RELATIVE_ERROR, negligible / self.unit, finest_step)

    def _with_parity(self, values: Floats, forwards: Floats) -> Floats:
        """Turn the out-of-the-money options' undiscounted values into those of the options asked for, by parity."""
        if self.digital:
            return np.where(self._in_the_money(forwards), 1 - values, values)
        return values + np.maximum(self.sign * (forwards - self.strikes), 0.0)

    def _in_the_money(self, forwards: Floats) -> Flags:
        return np.not_equal(out_of_the_money(self.strikes, forwards), self.sign)

    def _greeks(self, values: Floats, forwards: Floats) -> dict[str, Floats]:
        """The Greeks that were asked for, by the chain rule from the forward to the spot.

        `values` holds forward**n times the n-th derivative in the forward, which is linear in the spot.
        """
        if not self.job.wanted.greeks:
            return {}
        # d log(forward) / d spot, from the forward at twice the spot.
        growth = (self._forwards(Variant(self.job.model, 2.0)) - forwards) / (self.parts[0].spot * forwards)
        slopes, inside = values.copy(), self._in_the_money(forwards)
        if self.digital:
            slopes *= np.where(inside, -1.0, 1.0)
        else:
            slopes[1] += inside * self.sign * forwards
        return {name: self.discount * slopes[order] * growth**order for name, order in self.orders.items()}

    def _sensitivities(self, transform: _fourier.Transform, contours: list[_fourier.Contour]) -> dict[Any, Floats]:
        """By finite differences, with every bumped model on the same lines and grids."""

        def spot_bump(part: Slice) -> float:
            # E sqrt(S / forward) is exp(-variance / 8) in the Black model.
            variance = -8 * transform.exponent(np.array([0.5 + 0j]), _FIT_STEP)[0, 0].real
            return max(_SPOT_BUMP * abs(variance) ** 0.5, _LEAST_SPOT_BUMP)

        wanted = dataclasses.replace(self.job.wanted, greeks=())
        weights = quantities_of(self.parts[0], wanted, spot_bump, smooth=True)
        result = {}
        for entry in wanted.sensitivities:
            total = np.zeros(len(self.chosen))
            for variant, weight in weights[entry].items():
                bumped, options, forwards = self._problem(variant)
                out_of_the_money_values = self.unit * _fourier.values_along(bumped, options, contours)
                total += weight * self._with_parity(out_of_the_money_values, forwards)
            result[entry] = self.discount * total
        return result

    def _check_finite(self, values: Floats) -> None:
        if not (finite := np.isfinite(values).all(axis=0)).all():
            maturity = self.job.contracts.maturity[self.chosen[finite.argmin()]]
            raise RuntimeError(
                f"The model's characteristic function overflows at maturity {maturity:g}. Check that its parameters "
                "are in years and decimals, and that its variance does not grow without bound."
            )

    def _drop_unknown_greeks(self, values: Floats, errors: Floats) -> dict[str, str]:
        """Put NaN where a Greek's integral has not converged, and return a warning for each such Greek."""
        messages = {}
        for name, order in self.orders.items():
            if (unknown := errors[order] > _GREEK_ERROR * (abs(values[order]) + _SMALL_GREEK * self.unit)).any():
                values[order, unknown] = np.nan
                contracts, first = self.job.contracts, self.chosen[unknown.argmax()]
                messages[name] = (
                    f"{name} is NaN at strike {contracts.strike[first]:g} and maturity {contracts.maturity[first]:g}, "
                    "because the underlying's density is too sharply peaked for its Fourier integral to converge. "
                    "Take differences of prices at nearby spots instead."
                )
        return messages
