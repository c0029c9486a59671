"""Columns that carry row labels are never paired by position against them."""

import pandas as pd
import pytest

from roughrde import read_quotes


def test_series_in_different_orders_are_refused_with_a_fix_that_works():
    strike, price = pd.Series([90, 100, 110]), pd.Series([12.1, 5.6, 1.9])
    table = {"maturity": 0.5, "strike": strike, "price": price[::-1]}
    with pytest.raises(ValueError, match=r"same row labels.*DataFrame"):
        read_quotes(table, spot=100)
    assert read_quotes(pd.DataFrame(table), spot=100).mid.values.tolist() == price.tolist()
