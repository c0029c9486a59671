"""`Model`, the public and immutable face of a `Description`."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import xarray as xr

from .. import _checks
from .._curve import Value
from .._drivers import Driver
from . import display, rules, storage, swept
from .changes import new_values
from .description import Description, describe


class Model:
    r"""A rough differential equation, written as text, with its initial values, parameters and drivers.

    A model is immutable and picklable.

    Parameters
    ----------
    equations : str
        One line for each definition, ``name = formula``, and for each state, ``dName = terms``. Each term is
        a formula times ``dt``, or times the differential of a driver or a Brownian motion. Formulas use
        ``+ - * / **`` (or ``^``), ``sqrt exp log abs min max sin cos tanh sinh cosh``, the time ``t``, and
        the model's names. ``#`` starts a comment, and a line goes on while a bracket is open.
    initial : mapping
        Each state's initial value: a number, or a parameter's name.
    params : mapping, optional
        Each parameter's value: a number or a `Curve`.
    drivers : mapping, optional
        The rough processes, from `roughrde.drivers`, by name.
    brownian : sequence of str, optional
        The names of the independent Brownian motions.
    calculus : {"ito", "stratonovich"}, optional
        How to read the Brownian terms. Under ``"ito"``, ``dS = S * vol * dW`` is a local martingale, and the
        rough equation's drift is derived. Under ``"stratonovich"`` the text is the rough equation itself.
        Driver terms are always geometric rough integrals.
    bounds : mapping, optional
        ``(lower, upper)`` by parameter, for `calibrate`. None is no bound.
    name : str, optional
        A label.
    constraints : sequence of str, optional
        Inequalities that the parameters must always satisfy, such as ``"0 <= w <= 1"``.
    free : sequence of str, optional
        The parameters that `calibrate` fits unless told otherwise. ``"eta[:]"`` asks for a curve by maturity.

    Raises
    ------
    ValueError
        If the text has a fault, or if two drivers move the states in a way that has no canonical meaning.

    Notes
    -----
    With W the Brownian motions and X the drivers, the states solve

    .. math:: dY = \sigma(Y, X, t) \, dW + \tau(Y, X, t) \, dX + \mu(Y, X, t) \, dt.

    A driver may be too rough for Itô's calculus, and correlated with W. The equation then has its meaning as a rough
    differential equation, driven by the Itô lift of (X, W) [1]_. Terms in dX obey the ordinary chain rule, so ``dZ = Z
    * dX`` is solved by :math:`Z_0 e^X`.

    Two drivers may move the states if their vector fields commute, or if their Hurst parameters sum to more than 1, or
    to more than 1/2 if they are independent. See :doc:`/writing_a_model`.

    References
    ----------
    .. [1] Bonesini, O., Ferrucci, E., Gasteratos, I. and Jacquier, A., "Rough differential equations for volatility",
       arXiv:2412.21192.

    Examples
    --------
    >>> from roughrde import Model
    >>> from roughrde.drivers import FractionalBM
    >>> model = Model(
    ...     '''
    ...     variance = a * Z**2 + c
    ...     dS = S * sqrt(variance) * dW
    ...     dZ = -Z * dt + sqrt(variance) * dX
    ...     ''',
    ...     initial={"S": 1.0, "Z": 0.1},
    ...     params={"a": 0.3, "c": 0.03, "hurst": 0.2},
    ...     drivers={"X": FractionalBM(hurst="hurst", rho=-0.7)},
    ... )
    >>> model.with_params(hurst=0.1)
    Model (ito)
        variance = a * Z**2 + c
        dS = S * sqrt(variance) * dW
        dZ = -Z * dt + sqrt(variance) * dX
      initial: S=1, Z=0.1
      drivers: X=FractionalBM(hurst=hurst, rho=-0.7)
      params: a=0.3, c=0.03, hurst=0.1
    """

    __slots__ = ("_description", "_json")
    _description: Description
    _json: str | None  # kept from the first `to_json`, since every result carries it

    def __init__(
        self,
        equations: str,
        *,
        initial: Mapping[str, float | str],
        params: Mapping[str, Value] | None = None,
        drivers: Mapping[str, Driver] | None = None,
        brownian: Sequence[str] = ("W",),
        calculus: str = "ito",
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        name: str | None = None,
        constraints: Sequence[str] = (),
        free: Sequence[str] | None = None,
    ) -> None:
        description = describe(
            equations,
            initial=initial,
            params=params,
            drivers=drivers,
            brownian=brownian,
            calculus=calculus,
            bounds=bounds,
            name=name,
            constraints=constraints,
            free=free,
        )
        rules.check(description)
        self._hold(description)

    def _hold(self, description: Description) -> None:
        object.__setattr__(self, "_description", description)
        object.__setattr__(self, "_json", None)

    @property
    def params(self) -> Mapping[str, Value]:
        """The parameters' values, read-only."""
        return MappingProxyType(self._description.params)

    @property
    def initial(self) -> Mapping[str, float | str]:
        """Each state's initial value as it was given, a number or a parameter's name. Read-only.

        To change one that is a name, such as ``"spot"``, pass that parameter to `with_params`.
        """
        return MappingProxyType(self._description.initial)

    @property
    def drivers(self) -> Mapping[str, Driver]:
        """The drivers by name, read-only.

        Examples
        --------
        The constructor takes a model's parts as they are, so a variant needs only what differs. Here rough
        Bergomi gains a short rate:

        >>> from roughrde import Model, models
        >>> base = models.rough_bergomi()
        >>> base.drivers["X"]
        FractionalBM(rho='rho', hurst='hurst')
        >>> variant = Model(
        ...     base.equations + " + r * S * dt",
        ...     initial=base.initial,
        ...     params={**base.params, "r": 0.03},
        ...     drivers=base.drivers,
        ...     brownian=base.brownian,
        ...     bounds=base.bounds,
        ... )
        """
        return MappingProxyType(self._description.drivers)

    @property
    def brownian(self) -> tuple[str, ...]:
        """The names of the independent Brownian motions. A driver's ``rho``, if one number, refers to the first."""
        return self._description.brownian

    @property
    def bounds(self) -> Mapping[str, tuple[float, float]]:
        """The bounds for calibration, read-only."""
        return MappingProxyType(self._description.bounds)

    @property
    def equations(self) -> str:
        """The equations' text."""
        return self._description.equations

    @property
    def name(self) -> str | None:
        """The label, if there is one."""
        return self._description.name

    def with_params(self, /, **changes: Value) -> "Model":
        """A copy with other values for some parameters. Nothing is compiled again.

        Parameters
        ----------
        **changes : float or Curve
            The new values, by name. A name such as ``"xi[1]"`` sets one value of a curve, counted from 0, and keeps
            the curve's times. `calibrate` names a curve's values in the same way, in `free` and in its result.

        Raises
        ------
        ValueError
            If a name or an index is unknown, or if a value breaks a constraint or a driver's limits.

        Examples
        --------
        >>> from roughrde import Curve, models
        >>> model = models.rough_bergomi(xi=Curve([0.25, 1.0], [0.04, 0.05]))
        >>> model.with_params(hurst=0.2, **{"xi[1]": 0.06}).params["xi"]
        Curve(times=(0.25, 1.0), values=(0.04, 0.06))
        """
        values = new_values(self._description.params, changes)
        description = self._description.with_values(values)
        rules.check_new_values(description, self._description, values)
        model = object.__new__(type(self))
        model._hold(description)
        return model

    def to_json(self) -> str:
        """The whole model as JSON text, which every later release will read."""
        text = self._json or storage.to_json(self._description)
        object.__setattr__(self, "_json", text)
        return text

    @classmethod
    def from_json(cls, text: str | bytes) -> "Model":
        """The model that `to_json` wrote. The text is checked like any other input, and never run."""
        return cls(**storage.arguments_from_json(text))

    @classmethod
    def from_dataset(cls, result: xr.Dataset) -> "Model":
        """The model that a result carries: for a result of `calibrate`, the fitted one.

        For a sweep it is the model that was passed to `price`, and for one set selected from a sweep, that set's.
        """
        if not isinstance(result, xr.Dataset) or "model" not in result.attrs:
            raise ValueError(
                f"result must be a Dataset with the attribute 'model', got a {type(result).__name__} without "
                "it. Pass the whole result of simulate, price or calibrate, or for a file xarray.load_dataset(path)."
            )
        return swept.at_selected_set(cls.from_json(result.attrs["model"]), result)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A Model is immutable. Use with_params, or make a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_json, (self.to_json(),)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._description.has_same_law(other._description)

    def __hash__(self) -> int:
        return hash(self._description)

    def __repr__(self) -> str:
        return display.as_text(self._description)

    def _repr_latex_(self) -> str:
        return display.as_latex(self._description)


def description_of(model: Any) -> Description:
    """The model's private description. Raises TypeError if a user passed something other than a `Model`."""
    if not isinstance(model, Model):
        fix = "Call the factory first." if callable(model) else "Pass a Model, or one from roughrde.models."
        raise TypeError(f"model must be a Model, got {_checks.show(model)}. {fix}")
    return model._description
