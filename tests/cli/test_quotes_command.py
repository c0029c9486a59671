"""`roughrde quotes`, as a user runs it."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from roughrde import black_price, data, plot, read_quotes
from roughrde._cli import main

FORWARD, DISCOUNT, STRIKES = 103.0, np.exp(-0.04), (90, 95, 100, 105, 110)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        return main(line.split()), *capsys.readouterr()

    return run


def write_chain(underlying="XYZ"):
    records = [
        {"expiry": "2025-01-16", "strike": strike, "type": kind, "bid": mid - 0.05, "ask": mid + 0.05}
        for strike in STRIKES
        for kind in ("call", "put")
        for mid in [float(black_price(FORWARD, strike, 1, 0.25, kind=kind, discount=DISCOUNT))]
    ]
    crossed = records[0] | {"strike": 80, "bid": 30, "ask": 29}
    document = {"underlying": underlying, "date": "2024-01-17", "spot": 100, "options": [*records, crossed]}
    Path("chain.json").write_text(json.dumps(document))


def test_the_report(run):
    write_chain()
    status, out, err = run("quotes chain.json")
    assert (status, err) == (0, "")
    assert out.splitlines()[-1].split() == [
        "2025-01-16",
        "365.00",
        "10",
        "103.0000",
        "4.00%",
        "0.96079",
        "25.00%",
        "0.00%",
    ]
    for fact in ("Rejected: 1 crossed", "Underlying: XYZ", "Quote date: 2024-01-17", "Spot: +100", "kind='type'"):
        assert re.search(fact, out)


def test_saved_tables_read_back_and_can_be_fitted(run):
    expected = read_quotes(data.sample_chain())
    assert run("quotes --sample -o clean.csv")[0] == run("quotes --sample -o clean.nc")[0] == 0
    xr.testing.assert_identical(xr.load_dataset("clean.nc", engine="scipy"), expected)
    again = read_quotes("clean.csv")
    xr.testing.assert_allclose(again, expected, rtol=1e-10)
    assert (again.spot, again.underlying, again.quote_date) == (expected.spot, "SYNTH", expected.quote_date)
    assert run("calibrate clean.csv --model black_scholes --exercise european")[0] == 0


@pytest.mark.parametrize("name", ["@SUM(A1)", "+X(1)", '-2+3,"$\\X$"\x1b[2J'])
def test_a_files_text_stays_text(run, name):
    write_chain(name)
    status, out, _ = run("quotes chain.json -o clean.csv --plot smiles.svg")
    with open("clean.csv", newline="") as file:
        assert {row["underlying"] for row in csv.DictReader(file)} == {"'" + name}
    assert (status, "\x1b" in out, "\x1b" in Path("smiles.svg").read_text()) == (0, False, False)


def test_the_picture_shows_calls_puts_and_the_forward(run):
    write_chain()
    figure = plot._quoted_smiles(read_quotes("chain.json"), "XYZ")
    lines = {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}
    plot._pyplot().close(figure)
    assert_allclose([lines["call mid"], lines["put mid"]], [[(strike, 0.25) for strike in STRIKES]] * 2)
    assert_allclose(lines["forward"][:, 0], FORWARD)


def test_advice_names_flags_that_work(run):
    Path("grid.csv").write_text("Tenor,80,100,120\n1Y,25,20,18\n")
    status, _, err = run("quotes grid.csv --spot 180")
    flag = re.search(r"--strike-as '(\w+)'", err)
    assert status == 1
    assert "shares of the spot" in run(f"quotes grid.csv --spot 180 --strike-as {flag[1]}")[1]


def test_an_output_never_replaces_the_input(run):
    Path("grid.csv").write_text("Tenor,80,100,120\n1Y,25,20,18\n")
    assert "must not be an input" in run("quotes grid.csv --spot 100 -o grid.csv")[2]
    assert "must end in .csv or .nc" in run("quotes grid.csv --spot 100 -o grid.xlsx")[2]
