"""The command, as a user runs it."""

import errno
import io
import json
import os
import re
import runpy
import signal
import subprocess
import sys
import time
from pathlib import Path
from subprocess import PIPE

import numpy as np
import pytest
import xarray as xr

import roughrde
from roughrde import Model, calibrate, data, models, read_quotes, select_quotes
from roughrde._cli import commands, main
from roughrde._cli.messages import with_flags

FLAT = "--model black_scholes --n-steps 1 --n-paths 16"
TABLE = "maturity,strike,implied_vol,forward\n0.5,90,0.3,100\n0.5,100,0.3,100\n0.5,110,0.3,100\n"
DATED = "expiry,strike,kind,price\n01/07/2024,90,call,12.1\n01/07/2024,100,call,5.6\n01/07/2024,110,call,1.9\n"
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links, pipes or signals")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("q.csv").write_text(TABLE)


@pytest.fixture
def run(capsys):
    def run(line, *more):
        return main([*line.split(), *more]), *capsys.readouterr()

    return run


def listing():
    return sorted(os.listdir())


def saved(name="fit.nc"):
    return xr.load_dataset(name, engine="scipy")


def test_the_sample_gives_the_same_fit_as_python_and_both_files(run):
    line = "calibrate --sample --model rough_bergomi --n-steps 8 --n-paths 512 --seed 3 --maturities 1m,0.5"
    status, out, err = run(f"{line} --per-maturity 5 --delta 0.1 0.9 --weights spread --output fit.nc --plot fit.png")
    chain = read_quotes(data.sample_chain())
    quotes = select_quotes(chain, maturities=[1 / 12, 0.5], per_maturity=5, delta=(0.1, 0.9))
    expected = calibrate(models.rough_bergomi(), quotes, weights="spread", n_steps=8, n_paths=512, rng=3)
    assert (status, err, listing()) == (0, "", ["fit.nc", "fit.png", "q.csv"])
    xr.testing.assert_identical(saved(), expected)
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    for text in ["synthetic", f"{chain.rejected_one_sided} one sided", *chain.assumptions.splitlines()]:
        assert text in out
    assert f"{100 * expected.rmse_vol.item():.2f} vol points" in out
    assert float(re.search(r"^eta +(\S+)", out, re.M)[1]) == pytest.approx(expected.value[2].item(), 1e-3)


def test_the_sample_chain_is_what_its_script_makes(capsys):
    script = Path(__file__).parents[2] / "docs/scripts/make_sample_chain.py"
    if not script.exists():
        pytest.skip("the docs are not here")
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out == data.sample_chain().read_text()


def test_the_sample_chain_has_the_carry_that_it_was_made_with():
    chain = read_quotes(data.sample_chain())
    np.testing.assert_allclose(chain.forward, 5000 * np.exp(0.025 * chain.maturity), rtol=1e-4)
    np.testing.assert_allclose(chain.discount, np.exp(-0.04 * chain.maturity), rtol=1e-3)


def test_following_each_errors_advice_leads_to_a_fit(run):
    Path("q.csv").write_text(DATED.replace("strike", "Level"))
    line = f"calibrate q.csv {FLAT} -o fit.nc"
    remaining = {
        "--column strike=": "--column strike=Level",
        "--dayfirst or --no-dayfirst": "--dayfirst",
        "--quote-date": "--quote-date 2024-01-01",
        "--spot": "--spot 100",
    }
    while remaining:
        status, _, err = run(line)
        assert (status, err.count("\n"), listing()) == (1, 1, ["q.csv"])
        line += " " + remaining.pop(next(flag for flag in remaining if flag in err))
    assert run(line)[0] == 0
    assert saved().maturity.values.tolist() == [182 / 365] * 3


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Pass quoted_as='price' or quoted_as='vol'.", "Pass --quoted-as 'price' or --quoted-as 'vol'."),
        ("also pass columns={'quote_date': None}.", "also pass --column quote_date=."),
        ("as in columns={'days': 'a}b'}, 'quote_date'", "as in --column days='a}b', 'quote_date'"),
        ("Check spot, quoted_as, kind and the dates.", "Check --spot, --quoted-as, --kind and the dates."),
        ("The table gives no spot. Pass spot, or", "The table gives no spot. Pass --spot, or"),
        ("Pass decimal='.' or ','", "Pass --decimal '.' or ','"),
        ("The strike 'rate=5 quote_date' in line 2", "The strike 'rate=5 quote_date' in line 2"),
    ],
)
def test_messages_name_flags_and_leave_the_files_text_alone(message, expected):
    assert with_flags(message) == expected


def test_reader_flags_reach_the_reader(run):
    Path("q.csv").write_text("strike;value\n100;0,25\n105;0,25\n")
    flags = "--expiry 0.5 --spot 100 --rate 0.05 --dividend 0.01 --quoted-as vol --kind call --decimal ,"
    assert run(f"calibrate q.csv {FLAT} {flags} --column mid=value -o fit.nc")[0] == 0
    fit = saved()
    assert [fit.value.item(), fit.forward[0], fit.discount[0]] == pytest.approx(
        [0.25, *np.exp([0.02, -0.025]) * [100, 1]], 1e-4
    )


def test_a_long_chain_is_thinned_unless_all_is_asked_for(run):
    rows = [f"{days / 365},{strike},0.3,100" for days in range(7, 400, 7) for strike in np.arange(97, 103, 0.25)]
    Path("q.csv").write_text("\n".join([TABLE.splitlines()[0], *rows]))
    assert "Selected 105 quotes at 7 maturities (7.0 to 364.0 days)" in run(f"calibrate q.csv {FLAT}")[1]
    assert "Selected 1,368 quotes at 57 " in run(f"calibrate q.csv {FLAT} --maturities all --per-maturity all")[1]


def test_a_model_file_then_an_earlier_fit_as_the_start(run):
    model = Model("dS = S * (a + b) * dW", initial={"S": 1}, params={"a": 0.5, "b": 0.5}, name="mine \x1b[2J")
    Path("m.json").write_text(model.to_json())
    common = "calibrate q.csv --n-steps 1 --n-paths 16"
    status, out, _ = run(f"{common} --model-file m.json --free a --set b=0.1 --bound a=0.25: -o fit.nc")
    assert (status, dict(Model.from_dataset(saved()).params)) == (0, pytest.approx({"a": 0.25, "b": 0.1}, 1e-3))
    assert all(text in out for text in ["at a bound", "Fixed: b=0.1.", r"mine \x1b[2J"])
    assert run(f"{common} --model-file fit.nc --free b -o next.nc")[0] == 0
    assert saved("next.nc").value.item() == pytest.approx(0.05, 1e-2)


def test_standard_input_and_progress(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(TABLE.encode())))
    status, out, err = run(f"calibrate - {FLAT} --progress")
    assert (status, "0.3000" in out, "trial" in err) == (0, True, True)


def test_models_lists_shows_and_exports(run):
    assert [line.split()[0] for line in run("models")[1].splitlines()[1:-2]] == models.__all__
    for name in models.__all__:
        assert getattr(models, name)().equations.splitlines()[0] in run(f"models {name}")[1]
        assert Model.from_json(run(f"models {name} --json")[1]) == getattr(models, name)()


def test_version_and_help(run, capsys):
    assert "calibrate" in run("")[1]
    for line, expected in [("--version", f"roughrde {roughrde.__version__}\n"), ("calibrate --help", "--quote-date")]:
        with pytest.raises(SystemExit, match="0"):
            main(line.split())
        assert expected in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("fit", 2, "invalid choice"),
        ("calibrate q.csv --model ,", 2, "one or more names"),
        ("calibrate --model heston", 2, "FILE --sample"),
        ("calibrate q.csv --sample --model heston", 2, "not allowed"),
        ("models --json", 2, "needs a NAME"),
        ("models hesten", 1, "Did you mean 'heston'"),
        ("calibrate q.csv --model rough-bergomi", 1, "Did you mean 'rough_bergomi'"),
        ("calibrate q.csv --model q.csv", 1, "use --model-file"),
        ("calibrate q.csv --model-file q.csv", 1, "holds no usable model"),
        ("calibrate q.csv --model-file none.json", 1, "none.json: No such file"),
        (f"calibrate none.csv {FLAT}", 1, "none.csv: No such file"),
        *(
            (f"calibrate q.csv {FLAT} {flags}", status, message)
            for flags, status, message in [
                ("--rate 5%", 2, "--rate: must be a number"),
                ("--maturities soon", 2, "7d,1m"),
                ("--per-maturity many", 2, "whole number"),
                ("--set sigma", 2, "NAME=VALUE"),
                ("--bound sigma=1", 2, "LOW:HIGH"),
                ("--rate 5", 1, "--rate must be"),
                ("--spot nan", 1, "--spot must be"),
                ("--quote-date today", 1, "--quote-date"),
                ("--maturities 0", 1, "--maturities"),
                ("--delta 5 95", 1, "Write --delta 0.05 0.95"),
                ("--delta 0.01 0.02", 1, "Widen --delta, or pass --delta 0 1"),
                ("--set sigm=1", 1, "--set"),
                ("--set spot=1", 1, "Use --spot"),
                ("--free sigm", 1, "--free"),
                ("--bound sigma=2:1", 1, "--bound sigma must"),
                ("--weights spread", 1, "Leave --weights out"),
                ("--n-paths 0", 1, "--n-paths must"),
                ("--n-starts 0", 1, "--n-starts must"),
                ("--smoothness -1", 1, "--smoothness must"),
                ("--scheme exact", 2, "invalid choice"),
                ("--seed -1", 1, "--seed must"),
                ("--column strik=K", 1, "--column must"),
            ]
        ),
    ],
)
def test_an_error_is_one_line_and_a_status(run, line, status, message):
    found, _, err = run(line)
    assert (found, err.count("\n"), err[:17]) == (status, 1, "roughrde: error: ")
    assert message in err


def test_a_damaged_fit_is_no_model_file(run):
    run(f"calibrate q.csv {FLAT} -o fit.nc")
    Path("fit.nc").write_bytes(Path("fit.nc").read_bytes()[:200])
    status, _, err = run("calibrate q.csv --model-file fit.nc")
    assert (status, err.count("\n"), "holds no usable model" in err) == (1, 1, True)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--output q.csv", "must not be an input"),
        ("--plot ./q.csv", "must not be an input"),
        ("--output none/fit.nc", "folder does not exist"),
        ("--output q.csv/fit.nc", "cannot be written"),
        ("--output folder.nc", "not a file"),
        (f"--output {'x' * 300}.nc", "cannot be written"),
        ("--output fit.csv", "must end in .nc"),
        ("--output fit.nc --plot fit", "must end in .png"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_output_is_found_before_the_work(run, monkeypatch, flags, message):
    Path("folder.nc").mkdir()
    monkeypatch.delattr(commands.markets, "read_quotes")
    status, _, err = run(f"calibrate q.csv {FLAT} {flags}")
    assert (status, listing(), Path("q.csv").read_text()) == (1, ["folder.nc", "q.csv"], TABLE)
    assert message in err


def test_a_missing_matplotlib_is_found_before_the_work(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    assert run(f"calibrate q.csv {FLAT}")[0] == 0
    status, out, err = run(f"calibrate q.csv {FLAT} --plot fit.png")
    assert (status, out, "roughrde[plot]" in err) == (1, "", True)


@posix
def test_links_to_the_input_are_refused_and_other_links_are_written_through(run):
    os.symlink("q.csv", "soft.nc")
    os.link("q.csv", "hard.nc")
    assert [run(f"calibrate q.csv {FLAT} -o {name}")[0] for name in ("soft.nc", "hard.nc")] == [1, 1]
    Path("fit.nc").touch(0o600)
    os.symlink("fit.nc", "link.nc")
    assert run(f"calibrate q.csv {FLAT} -o link.nc")[0] == 0
    assert (Path("link.nc").is_symlink(), Path("fit.nc").stat().st_mode & 0o777, saved().success) == (True, 0o600, 1)


@pytest.mark.parametrize(("fault", "status"), [(OSError(errno.ENOSPC, "No space"), 1), (KeyboardInterrupt(), 130)])
def test_a_write_that_fails_keeps_the_old_file_and_the_table(run, monkeypatch, fault, status):
    def failing(_):
        raise fault

    Path("fit.nc").write_text("old")
    monkeypatch.setattr(os, "fsync", failing)
    found, out, _ = run(f"calibrate q.csv {FLAT} -o fit.nc")
    assert (found, listing(), Path("fit.nc").read_text(), "0.3000" in out) == (status, ["fit.nc", "q.csv"], "old", True)


def test_a_fit_that_does_not_converge_is_written_with_status_3(run, monkeypatch):
    monkeypatch.setattr("roughrde._calibration.search._MOST_TRIALS", 1)
    assert (run("calibrate --sample --model heston --maturities 1m,6m -o fit.nc")[0], saved().success) == (3, 0)


def test_a_warning_is_one_line(run):
    Path("m.json").write_text(Model("dS = S * (v * dW + dt / 100)", initial={"S": 1}, params={"v": 0.2}).to_json())
    status, _, err = run("calibrate q.csv --model-file m.json --n-steps 1 --n-paths 64")
    assert (status, err.count("\n"), err[:19]) == (0, 1, "roughrde: warning: ")


@posix
def test_a_real_ctrl_c_keeps_the_best_fit_though_nobody_reads_the_output():
    line = "calibrate --sample --model rough_bergomi --maturities 1m --n-paths 100000000 --progress -o fit.nc"
    # A test runner in the background hands down an ignored SIGINT.
    code = "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    code += "runpy.run_module('roughrde', run_name='__main__')"
    with subprocess.Popen([sys.executable, "-c", code, *line.split()], stdout=PIPE, stderr=PIPE) as process:
        try:
            process.stdout.close()
            assert process.stderr.read(10) == b"\rcalibrate"
            time.sleep(0.5)  # tqdm draws first inside its constructor, and complains if that is interrupted
            process.send_signal(signal.SIGINT)
            assert b"Traceback" not in process.stderr.read()
            assert process.wait() == 130
        finally:
            process.kill()
    assert (saved().finished, listing()) == (0, ["fit.nc", "q.csv"])
    assert f"best fit so far, priced with {json.loads(saved().settings)['n_paths']} paths" in saved().message


@pytest.mark.skipif(not os.environ.get("ROUGHRDE_MARKET_DATA"), reason="ROUGHRDE_MARKET_DATA is not set")
@pytest.mark.parametrize(
    ("name", "flags"),
    [("cboe_old_spx_20110124", ""), ("nse_nifty_202512", "--quote-date 2025-12-04 --expiry 2025-12-09")],
)
def test_real_chains_are_fitted_within_a_vol_point(run, name, flags):
    path = Path(os.environ["ROUGHRDE_MARKET_DATA"], "chains", f"{name}.csv")
    status, _, _ = run(f"calibrate --model rough_bergomi --n-steps 32 --n-paths 2048 -o fit.nc {flags}", str(path))
    assert status == 0
    assert saved().rmse_vol < 0.01
