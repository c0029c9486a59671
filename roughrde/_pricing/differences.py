"""Greeks, sensitivities and Richardson extrapolation, as weighted sums of prices on common random numbers.

Each of them is a `Weights`: a mapping from variants of the model to their coefficients in a finite difference. A pricer
values each variant once, and forms the sums. See Glasserman, *Monte Carlo Methods in Financial Engineering*, 7.1.

A stencil maps a number of bumps k to the weight of the price at k bumps from today's value.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from .._drivers import CORRELATION
from .._model import Description, Model, description_of
from .parameters import Entry, with_values

# By Greek, the order of the derivative and its stencil. These are central differences of fourth order, so that a bump
# that is wide enough to keep gamma's variance low adds no bias.
_STENCILS = {
    "delta": (1, {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}),
    "gamma": (2, {-2: -1 / 12, -1: 16 / 12, 0: -30 / 12, 1: 16 / 12, 2: -1 / 12}),
}
GREEKS = tuple(_STENCILS)
# From the spot and four points to one side of it: of fourth order for delta, and of third for gamma.
_ONE_SIDED = {
    "delta": {0: -25 / 12, 1: 4.0, 2: -3.0, 3: 4 / 3, 4: -1 / 4},
    "gamma": {0: 35 / 12, 1: -26 / 3, 2: 19 / 2, 3: -14 / 3, 4: 11 / 12},
}
# For a parameter, all of second order.
_CENTRAL = {-1: -0.5, 1: 0.5}
_FORWARD = {0: -1.5, 1: 2.0, 2: -0.5}
_BACKWARD = {0: 1.5, -1: -2.0, -2: 0.5}
# Relative bumps of a parameter. Where a path's payoff can jump, the variance grows as the bump shrinks.
NARROW, WIDE = 1e-4, 2e-2
_SMALLEST_SIZE, _SIZE_AT_ZERO = 1e-3, 0.1  # what those are relative to, for a parameter that is tiny or is zero
# Relative bumps of the spot: the limits, and the shares of the underlying's standard deviation that `spot_bump` takes.
NARROWEST_SPOT_BUMP, WIDEST_SPOT_BUMP = 1e-6, 0.05
_SHARE_FOR_KINK, _SHARE_FOR_JUMP, _SHARE_FOR_BLACK = 0.05, 0.2, 0.004


class Variant(NamedTuple):
    """A model to price under, a factor on its spot, and how often the grid is coarsened by two."""

    model: Model
    spot_factor: float = 1.0
    halvings: int = 0


Weights = Mapping[Variant, float]


def variants_in(quantities: Iterable[Weights]) -> list[Variant]:
    """The variants that these quantities need, each once, in the order of their first use."""
    return list(dict.fromkeys(variant for weights in quantities for variant in weights))


class SpotStep(NamedTuple):
    """A relative bump of the spot. `side` is 0 for central differences, and else the only direction it may take."""

    size: float
    side: int = 0


def spot_bump(sampled: float, integrated: float, continuous: bool = True) -> float:
    """A relative bump of the spot, from two standard deviations of its logarithm at maturity.

    One is of the part that is `sampled`, and one of the part that is `integrated` out by Black's formula. That formula
    is smooth, and needs little. A payoff with a kink needs enough for many paths to cross it, and one with a jump more.
    """
    share = _SHARE_FOR_KINK if continuous or integrated else _SHARE_FOR_JUMP
    return min(max(share * sampled, _SHARE_FOR_BLACK * integrated, NARROWEST_SPOT_BUMP), WIDEST_SPOT_BUMP)


def spot_step(bump: float, edge: float) -> SpotStep:
    """The step whose stencil stops at `edge`, the relative move of the spot beyond which the price is not smooth.

    Close to the edge, a central step would be so narrow that no path has a kink within it, and gamma would be lost.
    """
    if abs(edge) >= bump / 2:
        return SpotStep(min(bump, abs(edge) / 2))
    return SpotStep(bump / 2, -1 if edge > 0 else 1)


def greek(name: str, model: Model, spot: float, step: SpotStep) -> Weights:
    """The derivative of order n is the sum over k of weight_k price(spot (1 + k bump)) / (spot bump)**n."""
    order, central = _STENCILS[name]
    stencil, bump = (_ONE_SIDED[name], step.side * step.size) if step.side else (central, step.size)
    return {Variant(model, 1 + k * bump): weight / (spot * bump) ** order for k, weight in stencil.items()}


def has_jumps(model: Description) -> bool:
    """Whether a path can jump as a parameter moves: the square-root scheme picks one of two roots, and zero absorbs."""
    return bool(model.absorbed_states) or not all(driver._smooth_in_settings for driver in model.drivers.values())


def _is_correlation(model: Description, name: str) -> bool:
    settings = (setting for driver in model.drivers.values() for setting in driver._settings())
    return any(value == name and limits is CORRELATION for _, value, limits in settings)


def typical_size(model: Description, entry: Entry) -> float:
    """The size against which a change of the parameter is small."""
    if _is_correlation(model, entry.name):
        return 1.0
    value = abs(entry.value(model.params))
    return max(value, _SMALLEST_SIZE) if value else _SIZE_AT_ZERO


def parameter_bump(model: Description, entry: Entry, continuous: bool) -> float:
    """Narrow wherever each path's payoff, if `continuous` in the path, has a bounded slope in the parameter."""
    drivers = [name for name in model.drivers if entry.name in _setting_values(model, name)]
    if _is_correlation(model, entry.name):
        # The noise has sqrt(1 - rho**2) in it, whose slope has no bound.
        steep = any(_unexplained(model, name) < WIDE for name in drivers)
    else:
        steep = not all(model.drivers[name]._smooth_in_settings for name in drivers)
    is_smooth = continuous and not steep and not model.absorbed_states
    return (NARROW if is_smooth else WIDE) * typical_size(model, entry)


def _setting_values(model: Description, driver: str) -> list[float | str]:
    return [value for _, value, _ in model.drivers[driver]._settings()]


def _unexplained(model: Description, driver: str) -> float:
    """1 - rho**2: the share of the driver's variance that is independent of the model's Brownian motions."""
    return 1 - float((model.correlations(driver) ** 2).sum())


def sensitivity(model: Model, entry: Entry, bump: float, allowed: Callable[[Variant], bool] | None = None) -> Weights:
    """The derivative in a parameter, by a central difference.

    It is one-sided at the edge of the parameter's domain, or of the variants that are `allowed`.
    """
    value = entry.value(model.params)
    for stencil in (_CENTRAL, _FORWARD, _BACKWARD):
        try:
            weights = {
                Variant(with_values(model, {entry: value + k * bump})): weight / bump for k, weight in stencil.items()
            }
        except ValueError as error:
            reason = str(error)
            continue
        if allowed is None or all(map(allowed, weights)):
            return weights
        reason = "the spot would cross the barrier. Ask for delta instead."
    raise ValueError(f"sensitivities names {entry.label}, which cannot move from {value} in either direction: {reason}")


def bumped_models(model: Model, parameters: Sequence[Entry]) -> list[Model]:
    """Models like those that the sensitivities will need. A method must apply to them too.

    For example, parity and control variates would cancel the very effect of a parameter that switches a drift on.
    """
    sizes = [NARROW * typical_size(description_of(model), entry) for entry in parameters]
    pairs = zip(parameters, sizes, strict=True)
    return [variant.model for entry, size in pairs for variant in sensitivity(model, entry, size)]


def _correction(weights: Weights, order: float) -> Weights:
    """Richardson's correction (P(n) - P(n / 2)) / (2**order - 1), for a bias that falls like n**-order."""
    factor = 1 / (2**order - 1)
    fine = {variant: factor * weight for variant, weight in weights.items()}
    return fine | {variant._replace(halvings=1): -weight for variant, weight in fine.items()}


def extrapolated(quantities: dict[Any, Weights], order: float) -> dict[Any, Weights]:
    """Each quantity with its correction added, and the price's correction alone."""
    corrections = {name: _correction(weights, order) for name, weights in quantities.items()}
    corrected: dict[Any, Weights] = {}
    for name, correction in corrections.items():
        weights = quantities[name]
        corrected[name] = {variant: change + weights.get(variant, 0.0) for variant, change in correction.items()}
    return corrected | {"correction": corrections["price"]}
