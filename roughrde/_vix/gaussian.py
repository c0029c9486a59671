"""The VIX of a model whose variance is a formula in Gaussian processes.

For u after T, each factor is its mean, plus its *known part*, the integral of its kernel against the noise before T,
plus an independent normal. `Smoothing` integrates that normal out at each node of the window, and the squared VIX is
the weighted sum over the nodes. Whatever variance the known parts leave out goes to the independent normal, so the
mean of the squared VIX is exact however they are approximated.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._engine import Grid, Plan, RandomNoise, Recursion, Saves, Scaled, given_rows
from .._equations import ZERO
from .._model import Description
from .._projected import Smoothing, factor_channel
from .._schemes import Channel, Program, SectionBuilder, label, scalar
from .._structure import COARSE, MEDIUM, GaussianLaw, GaussianVariance, Resolution, gaussian_variance
from .past import Past
from .window import UNDERLYING, graded_rule, jumps_between


class _Discretisation(NamedTuple):
    """The sizes of all the quadratures behind a squared VIX."""

    window_nodes: int  # of the Gauss rule on each panel of the window
    past_nodes: int  # likewise for the past
    depth: float  # the window over its narrowest panel
    n_cells: int  # of the grid of the `GaussianLaw`
    n_shapes: int  # of a factor's known part along the window, which get a normal each
    resolution: Resolution  # of the expectation over the independent normal


# By `coarse`. The coarser one serves only to measure the error of the usual one.
_DISCRETISATIONS = {
    False: _Discretisation(window_nodes=4, past_nodes=5, depth=256.0, n_cells=64, n_shapes=6, resolution=MEDIUM),
    True: _Discretisation(
        window_nodes=3, past_nodes=4, depth=64.0, n_cells=32, n_shapes=4, resolution={**MEDIUM, **COARSE}
    ),
}
_MATURITIES_RESOLVED = 4  # after a short maturity, the known parts change over about this many times its length
_WINDOW_RATIO, _PAST_RATIO = 4.0, 3.0  # of the widths of neighbouring panels, which shrink towards the maturity
_DEPENDENT = 1e-6  # a shape is dropped if the earlier ones explain all but this share of its standard deviation


class GaussianWindows:
    """The windows that start at each of the `maturities`. Their nodes are laid end to end."""

    def __init__(self, model: Description, maturities: Sequence[float], window: float, coarse: bool = False) -> None:
        self.model, self.maturities, self.window, self.coarse = model, maturities, window, coarse
        self.variance, self.sizes = gaussian_variance(model, UNDERLYING), _DISCRETISATIONS[coarse]
        self.law = GaussianLaw(model, self.variance.variables, max(maturities) + window, self.sizes.n_cells)
        self.forms = self.law.matrix_of(self.variance.factors.forms)
        self.rules = [self._rule(maturity) for maturity in maturities]

    def _rule(self, maturity: float) -> tuple[Floats, Floats]:
        """The nodes' distances from the maturity, and their weights."""
        cuts = jumps_between(self.model, maturity, maturity + self.window) - maturity
        smallest = min(self.window, _MATURITIES_RESOLVED * maturity or self.window) / self.sizes.depth
        offsets, weights = graded_rule(self.window, smallest, _WINDOW_RATIO, cuts, self.sizes.window_nodes)
        return offsets, weights / self.window

    def add_to(self, plan: Plan, known: Sequence[Scaled], explained: Floats) -> int:
        """Add the squared VIX to a plan, and return the place in the results of its array (1, maturity, path).

        `known` holds each factor's known part by node, and `explained` their covariances (node, factor, factor).
        """
        times = np.concatenate(
            [start + offsets for start, (offsets, _) in zip(self.maturities, self.rules, strict=True)]
        )
        components, mean, covariance = self.law.factor_moments(self.forms, times)
        timed = self.variance.functions_of_time(self.law.values_at(times) | components)
        values = {name: value for name, value in self.law.constants.items() if name not in self.law.curves}
        values |= dict(zip(self.variance.timed, timed, strict=True))
        smoothing, program = _compile(self.variance, self.coarse)
        with np.errstate(all="ignore"):  # what is not finite makes the paths fail, which is reported
            values |= smoothing.tables(mean, covariance - explained, values)
        values[label("weight")] = np.concatenate([weights for _, weights in self.rules])
        values[label("keep")] = np.concatenate([np.arange(len(weights)).clip(0.0, 1.0) for _, weights in self.rules])
        ends = np.cumsum([len(weights) for _, weights in self.rules])
        # The program reads no time, so the grid only counts the nodes.
        recursion = Recursion(program, Grid(np.arange(len(times) + 1.0), 1.0), values, Saves(ends, ends, 1.0 * ends))
        return recursion.add_to(plan, {factor_channel(p): each for p, each in enumerate(known)}.__getitem__)[0]


@functools.lru_cache(maxsize=256)
def _compile(variance: GaussianVariance, coarse: bool) -> tuple[Smoothing, Program]:
    """One step for each node. The scalar "keep" is 0 at a window's first node, and 1 elsewhere."""
    smoothing = Smoothing("variance", variance.expectation, _DISCRETISATIONS[coarse].resolution)
    step = SectionBuilder(["total"])
    known = [step.bind(step.read(*factor_channel(p))) for p in range(len(variance.factors.symbols))]
    total = scalar("keep") * step.states["total"] + scalar("weight") * smoothing.emit(step, known, {}).value
    report = SectionBuilder(["total"])
    nan_if_failed = scalar("zero") * report.states["total"]  # 0 * inf is NaN
    start = SectionBuilder().section([ZERO])
    sections = start, step.section([total]), report.section([report.states["total"], nan_if_failed])
    return smoothing, Program(*sections, ("total",), 1)


def normal_loadings(windows: GaussianWindows) -> Floats:
    """(factor, node, normal): the known parts as combinations of a few independent normals, with no time grid.

    A Gauss rule over the past reproduces their covariance. Along the window they are smooth, so a few weighted means
    of them say nearly all. Those are made independent in a fixed order, starting from the plain means. Unlike
    principal components they then move continuously with the parameters, as sensitivities and fits need.
    """
    n_factors, sizes = len(windows.forms), windows.sizes
    blocks = []
    for maturity, (offsets, weights) in zip(windows.maturities, windows.rules, strict=True):
        cuts = maturity - jumps_between(windows.model, 0.0, maturity) if windows.law.loadings_vary else np.zeros(0)
        ages, age_weights = graded_rule(maturity, offsets[0], _PAST_RATIO, cuts, sizes.past_nodes)
        # A known part is the sum over the sources and the ages of response * sqrt(weight) * an independent normal.
        responses = np.einsum("fc,cnja->fnja", windows.forms, windows.law.responses(maturity, offsets, ages))
        responses = (responses * np.sqrt(age_weights)).reshape(
            n_factors, len(offsets), len(windows.law.streams) * len(ages)
        )
        # Legendre polynomials in the cube root of the offset, since a rough kernel changes fastest near the maturity.
        shapes = np.polynomial.legendre.legvander(2 * np.cbrt(offsets / windows.window) - 1, sizes.n_shapes - 1)
        means = np.einsum("nd,fna->dfa", shapes * weights[:, None], responses)
        directions = _orthonormal(means.reshape(sizes.n_shapes * n_factors, responses.shape[2]))
        blocks.append(np.einsum("fna,da->fnd", responses, directions))
    return np.concatenate(blocks, axis=1)


def _orthonormal(rows: Floats) -> Floats:
    """By modified Gram-Schmidt. A row that the earlier ones determine becomes zero."""
    rows, floors = rows.copy(), _DEPENDENT**2 * np.einsum("da,da->d", rows, rows)
    for index, row in enumerate(rows):
        square = np.einsum("a,a->", row, row)
        row *= square**-0.5 if square > floors[index] else 0.0
        later = rows[index + 1 :]
        later -= np.einsum("da,a->d", later, row)[:, None] * row
    return rows


class GaussianReadout:
    """A `Readout` at the last time of the `grid`.

    A component X with an exponential kernel is Markov, and its known part at u is exp(-decay (u - T)) (X_T - E X_T).
    Those of the others are weighted sums of the increments up to T.
    """

    def __init__(self, model: Description, grid: Floats, window: float) -> None:
        self._grid, self._now = grid, float(grid[-1])
        self._windows = windows = GaussianWindows(model, [self._now], window)
        law, self._offsets = windows.law, windows.rules[0][0]
        self._markov = np.array([not (kernel.power or law.coupled) for kernel in law.kernels], bool)
        self.variables = [x.name for x in law.variables.formulas if x.is_Symbol] if self._markov.any() else []
        self.noises = [] if self._markov.all() else list(law.noises)
        mean, covariance = (each[0] for each in law.moments(grid[-1:]))
        self._mean, self._fading = mean, np.exp(-np.outer([kernel.decay for kernel in law.kernels], self._offsets))

        # The covariances of the known parts, as (node, component, component).
        explained = np.einsum("cn,dn,cd->ncd", self._fading, self._fading, covariance)
        if self.noises:
            weights = self._weights() * np.sqrt(np.diff(grid))
            both_markov = np.outer(self._markov, self._markov)
            explained = np.where(both_markov, explained, np.einsum("cnjk,dnjk->ncd", weights, weights))

        plan = Plan()
        known = [given_rows(plan, str(p), len(self._offsets)) for p in range(len(windows.forms))]
        self._result = windows.add_to(plan, known, np.einsum("fc,ncd,gd->nfg", windows.forms, explained, windows.forms))
        self._recipe = plan.recipe()

    def input(self, noise: RandomNoise, name: str) -> Scaled:
        return noise(Channel(name, "increment"))

    def _weights(self) -> Floats:
        """(component, node, source, cell), on the increments. They are not kept, since they grow with the grid."""
        return self._windows.law.cell_responses(self._grid, self._offsets)

    def __call__(self, past: Past) -> Floats:
        law = self._windows.law
        known = np.zeros((len(self._markov), len(self._offsets), past.n_paths))
        if self.variables:
            moves = law.component_values(past.values)[self._markov] - self._mean[self._markov, None]
            known[self._markov] = self._fading[self._markov, :, None] * moves[:, None]
        if self.noises:
            weights = np.einsum("cnjk,jw->wcnk", self._weights()[~self._markov], np.linalg.pinv(law.noise_loadings))
            for name, each in zip(self.noises, weights, strict=True):
                known[~self._markov] += np.einsum("cnk,kp->cnp", each, past.inputs[name])
        given = {str(p): rows for p, rows in enumerate(np.einsum("fc,cnp->fnp", self._windows.forms, known))}
        squared, _ = self._recipe.run(range(past.n_paths), given).results[self._result]
        return squared[0, 0]
