"""A small synthetic chain, priced by SciPy's normal distribution and not by the package."""

import io
import json

import numpy as np
import openpyxl
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr

from roughrde import read_quotes

SPOT, RATE, DIVIDEND = 4000.0, 0.04, 0.015
TODAY = pd.Timestamp("2024-01-17")
EXPIRIES = pd.to_datetime(["2024-03-28", "2024-06-28"])


def chain(expiries=EXPIRIES, strikes=range(3600, 4401, 100), rate=RATE):
    """In the reader's order: by maturity, strike and kind."""
    index = pd.MultiIndex.from_product([expiries, map(float, strikes), ["call", "put"]])
    frame = index.to_frame(index=False, name=["expiry", "strike", "kind"])
    t = (frame.expiry - TODAY).dt.days / 365
    forward, discount = SPOT * np.exp((rate - DIVIDEND) * t), np.exp(-rate * t)
    k, sign = np.log(frame.strike / forward), np.where(frame.kind == "call", 1, -1)
    vol = 0.2 - 0.3 * k + 0.5 * k**2
    d1 = -k / (vol * np.sqrt(t)) + vol * np.sqrt(t) / 2
    mid = discount * sign * (forward * ndtr(sign * d1) - frame.strike * ndtr(sign * (d1 - vol * np.sqrt(t))))
    mid = mid.round(6)
    return frame.assign(
        date=TODAY, bid=(mid - 0.25).round(6), ask=(mid + 0.25).round(6), mid=mid, vol=vol, t=t,
        forward=forward, discount=discount,
    )  # fmt: skip


CHAIN = chain()
PLAIN = CHAIN[["date", "expiry", "strike", "kind", "bid", "ask"]]


def lines(template, header, frame=CHAIN):
    return "\n".join([header, *(template(row) for row in frame.itertuples())]) + "\n"


def paired_lines(template, header, frame=CHAIN):
    pairs = zip(frame[::2].itertuples(), frame[1::2].itertuples(), strict=True)
    return "\n".join([header, *(template(call, put) for call, put in pairs)]) + "\n"


def occ(row, root="XYZ"):
    return f"{root}{row.expiry:%y%m%d}{row.kind[0].upper()}{round(row.strike * 1000):08}"


def assert_is_chain(quotes, frame=CHAIN):
    assert_array_equal(quotes.kind, frame.kind)
    assert_allclose(quotes.strike, frame.strike, rtol=1e-12)
    assert_allclose(quotes.maturity, frame.t, rtol=1e-12)
    assert_allclose(quotes.forward, frame.forward, rtol=1e-8)
    assert_allclose(quotes.discount, frame.discount, rtol=1e-7)
    assert_allclose(quotes.mid, frame.mid, atol=1e-5)
    assert_allclose(quotes.mid_vol, frame.vol, atol=1e-6)


def read(source, **arguments):
    """Text and bytes are the contents of a file."""
    if isinstance(source, str | bytes):
        source = io.BytesIO(source.encode() if isinstance(source, str) else source)
    return read_quotes(source, **arguments)


def workbook(**sheets):
    """The bytes of an .xlsx file, from each sheet's rows or DataFrame."""
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows_of(rows) if isinstance(rows, pd.DataFrame) else rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def rows_of(frame):
    return [list(frame), *frame.astype(object).to_numpy().tolist()]


def layout(quotes):
    return json.loads(quotes.attrs["layout"])
