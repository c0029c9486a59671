"""The pricer of American and Bermudan options."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ... import _batches
from ..._arrays import Floats
from ..._market import SIGNS
from ..._model import Model, description_of
from ..._payoffs import American
from .. import convergence, fixings
from ..contracts import Contracts
from ..differences import Variant
from ..monte_carlo import Sizes, next_sizes
from ..pricer import Case, Choices, Job, Pricer, Prices
from ..quantities import Slice
from ..underlying import describe_drift, is_martingale
from .maturity import BUMP, Effort, price_maturity
from .paths import forwards_of, sources_of
from .rule import Option, may_pay_early
from .timeline import build_timeline
from .training import Simulation, Workers, power_of_two_within
from .valuation import added

_USUAL_PATHS = 2**15
_USUAL_DATES, _MOST_DATES = 64, 256  # that stand in for exercise at any time
_FEWEST_DATES = 8  # likewise. The coarsest schedule has a quarter of them, and needs two.
_USUAL_CELLS = 48  # for a Bermudan option, if the steps are exact. Otherwise each is two or four steps.
_LARGEST_UNIT = 256  # steps. If the dates need more than that to lie on the grid, they are met by a Brownian bridge.
_MOST_STEPS = 4096
_FEWEST_FIT_PATHS, _MOST_FIT_PATHS = 2**11, 2**15  # on which a rule is fitted. They are all held in memory.
_CONTROL_PATHS = 4  # of the European control variate, for each path of the American option
_EUROPEAN_SHARE = 1 / 3  # the part of a tolerance that the control's own error may always take
_LEAST_BETA = 1e-9  # a floor on the control's weight, which its tolerance is divided by


@dataclass(eq=False)
class _AmericanPrices(Prices):
    """Prices together with the two parts of their error, which `refined` reduces separately."""

    own: Prices | None = None  # with the errors of the rule's own paths alone
    european: Prices | None = None  # of the control variate
    european_pricer: Pricer | None = None
    beta: Floats | float = 0.0  # the control's weight


@dataclass(frozen=True, eq=False)
class EarlyExercise:
    """A `Pricer` that follows a fitted exercise rule along paths of the direct scheme."""

    payoff: American
    choices: Choices
    european: Pricer  # as the caller's choices give it, for options that are never exercised early
    control: Pricer | None  # of the European options as a control variate, or None for the plain estimator
    n_steps: int
    n_paths: int
    unit: int  # the fewest steps whose grid has every date, or 0
    fewest_steps: int  # one for each date
    martingale: bool
    order: float | None  # with which the grid's error falls, or None if the steps are exact

    @classmethod
    def build(
        cls,
        models: Sequence[Model],
        payoff: American,
        maturities: Sequence[float],
        choices: Choices,
        choose_european: Callable[[Choices], Pricer],
    ) -> Self:
        _check_choices(choices)
        fixings.check_fixings(payoff, maturities, n_steps=None, halved=False)
        model, name = description_of(models[0]), choices.underlying
        order = convergence.direct_order(model) if sources_of(model.system, name).is_random else None
        unit, dates = fixings.steps_unit(payoff, maturities), payoff._dates(maturities[-1])
        fewest = _FEWEST_DATES if dates is None else int(np.count_nonzero(dates))
        usual = Sizes(_usual_steps(None if dates is None else fewest, unit, order), _USUAL_PATHS)
        n_steps, n_paths = choices.n_steps or usual.n_steps, choices.n_paths or usual.n_paths
        if choices.purpose == "tolerance":
            n_steps, n_paths = min(n_steps, usual.n_steps), min(n_paths, usual.n_paths)
        if not fewest <= n_steps <= _MOST_STEPS:
            raise ValueError(
                f"n_steps must be from {max(fewest, 1)} to {_MOST_STEPS:,} for {payoff!r:.80}, got {n_steps:,}. "
                f"Leave it out, which gives {usual.n_steps}."
            )
        martingale = all(is_martingale(description_of(each), name) for each in models)
        control = None if choices.plain else _choose_control(choose_european, choices, n_paths)
        european = choose_european(choices)
        return cls(payoff, choices, european, control, n_steps, n_paths, unit, fewest, martingale, order)

    @property
    def n_fit_paths(self) -> int:
        """A power of two. The rule's shortfall is not in `error`, so a tolerance gets the most from the start."""
        wanted = self.n_paths // 2
        if self.choices.purpose == "tolerance":
            wanted = self.choices.n_paths or _MOST_FIT_PATHS
        return power_of_two_within(wanted, _FEWEST_FIT_PATHS, _MOST_FIT_PATHS)

    @property
    def settings(self) -> dict[str, Any]:
        sizes = {"n_steps": self.n_steps, "n_paths": self.n_paths, "n_fit_paths": self.n_fit_paths}
        return {"scheme": "direct", **sizes, "control": self.control and self.control.settings}

    @property
    def _is_halved(self) -> bool:
        """Whether the grid's error is measured against half as many steps. Otherwise it is against twice as many."""
        if self.order is None or self.n_steps % 2:
            return False
        half = self.n_steps // 2
        fewest = self.fewest_steps if self.payoff.dates else _USUAL_DATES // 2 + 1
        loses_dates = self.unit > 0 and self.n_steps % self.unit == 0 and half % self.unit != 0
        return half >= fewest and not loses_dates

    def price(self, job: Job) -> Prices:
        contracts, wanted, count = job.contracts, job.wanted, len(job.contracts.strike)
        parts = [Slice(job.model, self.choices.underlying, contracts, options) for options in contracts.slices()]
        exercisable = [(simulation, options) for simulation, options in map(self._exercisable, parts) if options]

        # Every option starts at its European price, which stands for those that are never exercised early.
        pricer = self.control if exercisable else self.european
        european = None if pricer is None else pricer.price(self._european_job(job))
        names = ["price", *wanted.greeks, *wanted.sensitivities]
        table = {name: european.quantities[name].copy() if european else np.empty((2, count)) for name in names}
        table["premium"] = np.zeros((2, count))
        if wanted.upper_bound:
            table["upper_bound"] = table["price"].copy()

        stderr, bias, beta, work = np.zeros(count), np.zeros((2, count)), np.ones(count), 0.0
        effort = Effort(self.n_paths, self.n_fit_paths, self.order, self._is_halved)
        with _batches.Progress(job.progress, "price") as bar:
            for simulation, options in exercisable:
                at = simulation.part.options
                control = {name: european.quantities[name][:, at] for name in names} if european else None
                answer = price_maturity(simulation, options, wanted, control, effort, Workers(job.n_jobs, bar))
                for name, values in answer.quantities.items():
                    table[name][:, at] = values
                stderr[at], bias[:, at], beta[at] = answer.own_stderr, answer.own_bias, answer.beta
                work += answer.work

        resolved = np.ones(count, bool)
        own = Prices({"price": np.array([table["price"][0], stderr])}, bias[0], bias[1], resolved, work=work)
        if pricer is None or european is None:
            name = self.choices.underlying
            warnings = [] if is_martingale(description_of(job.model), name) else [describe_drift(name)]
            return _AmericanPrices(table, bias[0], bias[1], resolved, warnings, work, own=own)
        # The control's bias enters with the control's weight, and its sign is not trusted to offset the rule's own.
        total = added(np.abs(bias), beta, np.array([np.abs(european.bias), european.bias_stderr]))
        return _AmericanPrices(
            table,
            total[0],
            total[1],
            resolved,
            list(european.warnings),
            work,
            own=own,
            european=european,
            european_pricer=pricer,
            beta=beta,
        )

    def _european_job(self, job: Job) -> Job:
        signs = np.full(len(job.contracts.strike), SIGNS[self.payoff.kind])
        return job._replace(contracts=dataclasses.replace(job.contracts, payoff=None, sign=signs))

    def _exercisable(self, part: Slice) -> tuple[Simulation, list[Option]]:
        """The simulation and the list of those of the slice's options that may be worth more than European ones."""
        base, assets = Variant(part.model), part.contracts.assets
        n_cells = self.n_steps // 2 if self._is_halved else self.n_steps
        n_dates = min(n_cells if self.order is None else max(self.n_steps // 4, _USUAL_DATES), _MOST_DATES)
        timeline = build_timeline(self.payoff, part.maturity, n_cells, n_dates, part.market(base).ex_dates)
        one_yield = not assets.basket or len({payout.dividend for payout in assets.payouts.values()}) == 1
        sign, forwards = SIGNS[self.payoff.kind], forwards_of(part, base, timeline)
        knows_carry = self.martingale and one_yield
        options = [
            Option(sign, strike, timeline.schedules, hedged=self.martingale, knows_carry=knows_carry)
            for strike in part.strikes.tolist()
        ]
        kept = np.flatnonzero([self.choices.plain or may_pay_early(each, forwards, timeline.today) for each in options])
        part = dataclasses.replace(part, options=part.options[kept])
        simulation = Simulation(part, timeline, self.n_steps, self.choices.method, self.choices.key)
        return simulation, [options[index] for index in kept]

    def advice(self, excess: float) -> str:
        doublings = math.ceil(math.log2(excess) / (self.order or 1.0))
        return f"Pass n_steps={min(self.n_steps << max(doublings, 0), _MOST_STEPS)}."

    def refined(self, prices: Prices, allowed: Floats) -> Self | None:
        """The tolerance is divided between the control variate and the rule's own paths, and each is refined apart."""
        assert isinstance(prices, _AmericanPrices)
        assert prices.own is not None
        european, taken = prices.european_pricer, np.zeros(len(allowed))
        if european is not None and prices.european is not None:
            # The control may use whatever the rule's paths leave of the tolerance, and at least a fixed share of it.
            error = prices.beta * prices.european.error
            room = np.maximum(allowed - prices.own.error, allowed * _EUROPEAN_SHARE)
            taken = np.minimum(error, room)
            if np.any(error > room):
                european = european.refined(prices.european, room / np.maximum(prices.beta, _LEAST_BETA)) or european
        sizes, left = Sizes(self.n_steps, self.n_paths), allowed - taken
        if np.any(prices.own.error > left):
            caps = self.choices.n_steps, self.choices.n_paths
            sizes = next_sizes(sizes, prices.own, left, self.order or 1.0, _MOST_STEPS, caps) or sizes
        if european is prices.european_pricer and sizes == (self.n_steps, self.n_paths):
            return None
        return dataclasses.replace(
            self, european=european or self.european, control=european, n_steps=sizes.n_steps, n_paths=sizes.n_paths
        )

    def time_values(self, contracts: Contracts, cases: Sequence[Case], n_jobs: int | None) -> list[Floats]:
        raise NotImplementedError("Calibrations fit European prices, which read_quotes derives from American ones.")

    @property
    def bump(self) -> float:
        return BUMP

    def cheaper(self, for_slopes: bool = False) -> Self:
        return self


def _usual_steps(n_dates: int | None, unit: int, order: float | None) -> int:
    """For a Bermudan option with `n_dates`, which lie on a grid of `unit` steps, or for exercise at any time."""
    if n_dates is None:
        n_cells = _USUAL_DATES
    else:
        multiple = unit if 0 < unit <= max(_LARGEST_UNIT, n_dates) else 1
        n_cells = math.ceil(max(_USUAL_CELLS, n_dates) / multiple) * multiple
    if order is None:  # exact steps need no finer grid
        return n_cells
    # Under rough volatility, the premium converges slowly in the steps.
    return n_cells * (4 if order < 1 and n_cells < 2 * _USUAL_DATES else 2)


def _choose_control(choose_european: Callable[[Choices], Pricer], choices: Choices, n_paths: int) -> Pricer:
    """The best European pricer, on the caller's grid if that is far finer. Its paths cost little, so it gets more."""
    if choices.purpose == "tolerance":
        return choose_european(choices)
    choices = dataclasses.replace(choices, n_paths=_CONTROL_PATHS * n_paths)
    usual = choose_european(dataclasses.replace(choices, n_steps=None))
    is_far_finer = (choices.n_steps or 0) > 2 * (usual.settings["n_steps"] or math.inf)
    return choose_european(choices) if is_far_finer else usual


def _check_choices(choices: Choices) -> None:
    if choices.scheme not in ("auto", "direct"):
        raise ValueError(
            f"scheme must be 'auto' or 'direct' for an American option, got {choices.scheme!r}, which does not give "
            "the model's state at each date. Leave scheme out."
        )
    if choices.samples is not None:
        raise ValueError(
            "noise cannot price an American option, which needs separate paths to fit its exercise rule on. Leave "
            "noise out, and pass rng= for repeatable numbers."
        )
    if choices.extrapolate:
        raise ValueError(
            "extrapolate must be False for an American option, got True. Its price is extrapolated in the dates and "
            "not in the grid. Leave extrapolate out, and raise n_steps or pass price_tol."
        )
