"""The errors that the docs promise on real quotes, which may not be redistributed."""

import os
from pathlib import Path

import numpy as np
import pytest

from roughrde import calibrate, models, price, read_quotes, select_quotes

FOLDER = Path(os.environ.get("ROUGHRDE_MARKET_DATA", "")) / "surfaces"
pytestmark = pytest.mark.skipif(not os.environ.get("ROUGHRDE_MARKET_DATA"), reason="ROUGHRDE_MARKET_DATA is not set")


def test_the_papers_calibration_identifies_four_of_its_six_parameters():
    quotes, free = read_quotes(FOLDER / "paper_slice.csv", spot=179.83), ["a", "b", "c", "theta", "eta", "z0"]
    model = models.quadratic_rde_heston()
    fit = calibrate(model, quotes, free=free, objective="price", n_steps=50, n_paths=100_000, rng=0, n_jobs=-1)
    assert fit.success
    assert fit.rmse_price <= 0.16
    assert fit.identified.values.tolist() == [True] * 4 + [False] * 2
    assert fit.parameter[np.isfinite(fit.stderr)].values.tolist() == ["c"]


def test_the_papers_own_values_miss_as_in_a_numpy_trial():
    quotes = read_quotes(FOLDER / "paper_slice.csv", spot=179.83)
    prices = price(models.quadratic_rde_heston(spot=179.83), quotes.strike, quotes.maturity, n_steps=50, rng=0).price
    assert np.sqrt(np.mean((prices - quotes.mid) ** 2)) == pytest.approx(1.27, abs=0.1)


@pytest.mark.parametrize(("file", "limit"), [("spx_20230215.csv", 0.0030), ("spx_20170519.csv", 0.0060)])
def test_rough_bergomi_meets_the_surface_benchmark(file, limit):
    maturities = [7 / 365, 14 / 365, 1 / 12, 2 / 12, 0.25, 0.5, 1]
    quotes = select_quotes(read_quotes(FOLDER / file), maturities=maturities, per_maturity=15)
    fit = calibrate(models.rough_bergomi(), quotes, rng=0)
    assert (fit.success, fit.sizes["parameter"], fit.sizes["quote"]) == (1, 10, 105)
    assert fit.rmse_vol <= limit
