"""Selection, forward variance and the Hurst estimate."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from quote_fixtures import PLAIN, chain
from scipy.special import ndtr

from roughrde import black_price, estimate_hurst, forward_variance, read_quotes, select_quotes

DENSE = chain(strikes=range(2800, 5201, 10))


def surface(times, vol, deviations=np.linspace(-5, 5, 81)):  # noqa: B008
    t = np.array(times)[:, None]
    k = deviations * 0.2 * np.sqrt(t)
    return read_quotes({"years": t, "strike": 100 * np.exp(k), "implied_vol": vol(t, k), "forward": 100})


@pytest.fixture(scope="module")
def dense():
    return read_quotes(DENSE[list(PLAIN)])


def test_selection_is_the_otm_side_within_the_delta_range(dense):
    s = DENSE.vol * np.sqrt(DENSE.t)
    delta = ndtr(np.log(DENSE.forward / DENSE.strike) / s + s / 2)
    expected = DENSE[delta.between(0.1, 0.7) & ((DENSE.kind == "call") == (DENSE.strike >= DENSE.forward))]
    chosen = select_quotes(dense, delta=(0.1, 0.7))
    assert_array_equal(chosen.strike, expected.strike)
    assert_array_equal(chosen.bid, expected.bid)
    assert chosen.assumptions == dense.assumptions


def test_thinning_keeps_the_ends_and_spaces_evenly(dense):
    full, thin = (select_quotes(dense, maturities=[0.4, 5], per_maturity=n) for n in (None, 9))
    assert set(thin.maturity.values) == {DENSE.t.max()}
    assert_allclose(thin.strike, np.geomspace(*full.strike.values[[0, -1]], 9), atol=5)
    assert_array_equal(select_quotes(dense, per_maturity=1).strike, [4020, 4040])
    assert select_quotes(full, per_maturity=999).equals(full)


def test_calls_alone_become_puts_by_parity(dense):
    from_calls = select_quotes(dense.isel(quote=dense.kind == "call"))
    expected = select_quotes(dense)
    assert_array_equal(from_calls.kind, expected.kind)
    assert_allclose(from_calls.bid, expected.bid, atol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"delta": (5, 95)}, "delta must be two rising numbers"),
        ({"delta": (0.5, 0.50001)}, "Widen delta"),
        ({"maturities": [-1]}, r"maturities\[0\]"),
        ({"maturities": []}, "must not be empty"),
        ({"per_maturity": 0}, "per_maturity must be at least 1"),
    ],
)
def test_bad_selections_are_named(dense, arguments, message):
    with pytest.raises(ValueError, match=message):
        select_quotes(dense, **arguments)


@pytest.mark.parametrize("function", [select_quotes, forward_variance, estimate_hurst])
def test_quotes_must_come_from_the_reader(function, dense):
    with pytest.raises(TypeError, match="read_quotes"):
        function(PLAIN)
    with pytest.raises(ValueError, match="'forward'"):
        function(dense.drop_vars("forward"))


def test_flat_smiles_give_the_slope_of_total_variance():
    curve = forward_variance(surface([0.1, 0.5, 1], lambda t, k: np.sqrt(0.04 + 0.02 * t) + 0 * k))
    assert curve.times == (0.1, 0.5, 1)
    assert_allclose(curve.values, [0.042, 0.052, 0.07], rtol=1e-12)


def test_forward_variance_of_a_lognormal_mixture_is_its_mean_variance():
    """Each part has its own forward, for skew. The log contract is then worth -2 E log(S / F)."""
    weights, forwards, vols = np.array([0.7, 0.3]), np.array([103, 93]), np.array([0.15, 0.3])
    strike = np.arange(20.0, 300)
    kind = np.where(strike < 100, "put", "call")
    price = black_price(forwards, strike[:, None], 1, vols, kind=kind[:, None]) @ weights
    quotes = read_quotes({"maturity": 1, "strike": strike, "kind": kind, "price": price}, spot=100)
    exact = weights @ (vols**2 - 2 * np.log(forwards / 100))
    assert forward_variance(quotes).values[0] == pytest.approx(exact, rel=1e-4)
    assert forward_variance(select_quotes(quotes, per_maturity=15)).values[0] == pytest.approx(exact, rel=0.05)


def test_calendar_arbitrage_leaves_the_curve_positive():
    curve = forward_variance(surface([0.5, 0.6, 1], lambda t, k: np.where(t == 0.6, 0.15, 0.2) + 0 * k))
    assert curve.values[1] == pytest.approx(0.1 * 0.15**2)
    assert np.dot(curve.values, [0.5, 0.1, 0.4]) == pytest.approx(0.04)


@pytest.mark.parametrize("hurst", [0.05, 0.2, 0.5])
def test_hurst_of_an_ssvi_surface_with_a_power_law(hurst):
    def vol(t, k, rho=-0.7):
        x = 2 * t ** (hurst - 0.5) * k
        return 0.2 * np.sqrt((1 + rho * x + np.sqrt((x + rho) ** 2 + 1 - rho**2)) / 2)

    quotes = surface([2 / 365, 7 / 365, 0.1, 0.25, 0.5], vol)
    assert estimate_hurst(quotes) == pytest.approx(hurst, abs=0.002)
    assert estimate_hurst(select_quotes(quotes, per_maturity=9)) == pytest.approx(hurst, abs=0.002)


@pytest.mark.parametrize(
    ("times", "power", "slope", "message"),
    [([0.1], 0, 1, "two maturities"), ([0.1, 0.2], 0, 0, "vanish")],
)
def test_skews_without_a_hurst_parameter(times, power, slope, message):
    with pytest.raises(ValueError, match=message):
        estimate_hurst(surface(times, lambda t, k: 0.2 - 0.01 * slope * t**power * k))


def test_skews_steeper_than_any_rough_model_warn():
    with pytest.warns(RuntimeWarning, match="-0.300"):
        assert estimate_hurst(surface([0.1, 0.2], lambda t, k: 0.2 - 0.01 * t**-0.8 * k)) == 0.01


def test_a_huge_variance_keeps_the_mass_beyond_the_grid():
    quotes = read_quotes({"years": 100, "strike": [90, 110], "iv": "10000%", "forward": 100})
    assert forward_variance(quotes).values == pytest.approx([1e4])


def test_maturities_in_days_are_pointed_out(dense):
    with pytest.warns(RuntimeWarning, match="must be in years, got 90.*divide by 365"):
        select_quotes(dense, maturities=[30, 60, 90])
