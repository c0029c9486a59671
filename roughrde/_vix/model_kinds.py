"""What a model's equations say of its VIX: which closed form applies, and which parameters move the paths."""

from collections.abc import Callable

from .._equations import names_in
from .._model import Description
from .._structure import NotGaussianError, NotQuadraticError, gaussian_variance, quadratic_variance
from .window import UNDERLYING


def gaussian_obstacle(model: Description) -> str | None:
    """Why the variance is no formula in Gaussian processes, as a clause; or None if it is one."""
    return _obstacle(gaussian_variance, model)


def linear_obstacle(model: Description) -> str | None:
    """Why the expected variance solves no linear equation, as a clause; or None if it does."""
    return _obstacle(quadratic_variance, model)


def _obstacle(analysis: Callable[[Description, str], object], model: Description) -> str | None:
    try:
        analysis(model, UNDERLYING)
    except (NotGaussianError, NotQuadraticError) as error:
        return str(error)
    return None


def parameters_beyond_price(model: Description) -> set[str]:
    """The parameters that can move a driver, or a state other than the price. The rest only shape the variance."""
    system = model.system
    if system.means:  # an expectation may read any parameter
        return set(model.params)
    others = {state: form for state, form in system.fields.items() if state != UNDERLYING}
    coefficients = [coefficient for form in others.values() for coefficient in form.values()]
    read = set(names_in(*coefficients, *system.driver_formulas.values()))
    read |= {str(value) for driver in model.drivers.values() for _, value, _ in driver._settings()}
    read |= {str(model.initial[state]) for state in others}
    return read & model.params.keys()
