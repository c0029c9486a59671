"""The default model, the forward-variance forms, and rankings."""

import json
import re
import warnings
from pathlib import Path

import pytest
import xarray as xr

from roughrde import Model, calibrate, models
from roughrde._cli import arguments, catalogue, commands, main

SMALL = "calibrate --sample --maturities 1m,6m --per-maturity 5"
THREE = f"{SMALL} --model black_scholes,heston:xi,heston -o fit.nc"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(line.split()), *capsys.readouterr())


def saved():
    return xr.load_dataset("fit.nc", engine="scipy")


def ranking(out):
    """Each model's cells after its name, in the table's order."""
    lines = out[out.index("vol error") : out.index("Ranked by")].splitlines()[1:-1]
    return {cells[0]: cells[1:] for cells in (re.split(r"  +", line[2:].strip()) for line in lines)}


def chosen(flags):
    return catalogue.chosen(arguments.parser().parse_args(f"calibrate --sample {flags}".split()))


def on_call(monkeypatch, number, action):
    """Pass the fit of that turn through `action`."""
    turns = iter(range(1, 100))

    def wrapped(*args, **kwargs):
        fit = calibrate(*args, **kwargs)
        return action(fit) if next(turns) == number else fit

    monkeypatch.setattr(commands, "calibrate", wrapped)


def raising(error):
    def action(_):
        raise error

    return action


def test_without_a_model_the_quintic_one_is_fitted_and_named(run):
    _, out, _ = run(f"{SMALL} --free xi --n-steps 8 --n-paths 256 -o fit.nc")
    assert "Fitting quintic, the default model" in out
    assert "on fresh paths" in out
    assert Model.from_dataset(saved()).equations == models.quintic().equations


@pytest.mark.parametrize("name", ["heston", "rough_heston", "quadratic_rde_heston", "quadratic_rough_heston"])
def test_the_forward_variance_form_is_named_or_chosen_by_setting_xi(run, name):
    factory = getattr(models, name)
    assert chosen(f"--model {name}") == {name: factory()}
    assert chosen(f"--model {name}:xi") == {f"{name}:xi": factory(xi=0.04)}
    assert chosen(f"--model {name} --set xi=0.05") == {f"{name}:xi": factory(xi=0.05)}
    assert f"{name}:xi" in run("models")[1]
    assert re.search(r"^xi +0.04", run(f"models {name}:xi")[1], re.M)


def test_all_is_the_catalogue_and_its_forms_once_each():
    found = chosen("--model heston,all")
    assert len(found) == len(set(found.values())) == len(models.__all__) + 4


def test_a_ranking_is_in_order_and_writes_the_best(run):
    status, out, err = run(f"{THREE} --plot fit.png")
    rows, best = ranking(out), saved()
    errors = [float(row[0]) for row in rows.values()]
    assert (status, err, errors, list(rows)[-1]) == (0, "", sorted(errors), "black_scholes")
    first, (vol, price, inside, count, _, ending) = next(iter(rows.items()))
    assert (float(vol), float(price)) == pytest.approx(
        (100 * float(best.rmse_vol), float(best.rmse_price)), abs=5e-4, rel=5e-3
    )
    assert (inside, int(count), ending) == (f"{best.share_inside_spread.item():.0%}", best.parameter.size, "converged")
    assert f"The best fit is that of {first}." in out
    assert ("by Fourier inversion" in out, "fresh paths" in out, Path("fit.png").exists()) == (True, False, True)
    assert run(f"{SMALL} --model {first} -o fit.nc")[0] == 0
    xr.testing.assert_identical(saved(), best)


def test_a_weighted_ranking_goes_by_the_weighted_error_and_takes_a_model_file(run):
    Path("mine.json").write_text(models.heston().to_json())
    out = run(f"{SMALL} --model black_scholes --model-file mine.json --weights spread -o fit.nc")[1]
    fit, rows = saved(), ranking(out)
    expected = 100 * (((fit.model_vol - fit.market_vol) ** 2 * fit.weight).sum() / fit.weight.sum()) ** 0.5
    assert (list(rows), "Ranked by the weighted error" in out) == (["mine.json", "black_scholes"], True)
    assert float(rows["mine.json"][2]) == pytest.approx(expected.item(), 5e-3)


def test_a_repeated_flag_keeps_its_last_value_as_in_release_1_0_0_and_rank_file_adds_models(run):
    for name in "abc":
        Path(name).write_text(models.heston().to_json())
    assert list(chosen("--model heston --model bergomi")) == ["bergomi"]
    assert list(chosen("--model-file a --model-file b")) == ["b"]
    assert list(chosen("--model-file a --rank-file b --rank-file c")) == ["a", "b", "c"]
    assert list(chosen("--rank-file b")) == ["quintic", "b"]


def test_a_failure_ends_only_its_own_fit(run):
    status, out, _ = run(f"{SMALL} --model rough_bergomi,heston --scheme fourier -o fit.nc")
    assert (status, [(name, row[-1]) for name, row in ranking(out).items()]) == (
        0,
        [("heston", "converged"), ("rough_bergomi", "failed")],
    )
    assert ("rough_bergomi failed: --scheme" in out, Model.from_dataset(saved()).name) == (True, "heston")


def test_a_warning_names_its_model(run, monkeypatch):
    on_call(monkeypatch, 2, lambda fit: warnings.warn("Raise n_paths.", RuntimeWarning, stacklevel=1) or fit)
    assert run(THREE)[2] == "roughrde: warning: heston:xi: Raise --n-paths.\n"


@pytest.mark.parametrize(
    ("action", "ending"),
    [
        (raising(KeyboardInterrupt), "not fitted"),
        (lambda fit: fit.assign_attrs(finished=0, success=0, message="Unfinished."), "interrupted"),
    ],
)
def test_ctrl_c_keeps_the_finished_fits_and_starts_no_more(run, monkeypatch, action, ending):
    on_call(monkeypatch, 2, action)
    status, out, _ = run(THREE)
    assert (status, [row[-1] for row in ranking(out).values()]) == (130, ["converged", ending, "not fitted"])
    assert ("heston:xi: Unfinished" in out) == (ending == "interrupted")
    assert (Model.from_dataset(saved()).name, saved().finished) == ("black_scholes", 1)


def test_ctrl_c_before_any_fit_writes_nothing(run, monkeypatch):
    on_call(monkeypatch, 1, raising(KeyboardInterrupt))
    assert (run(THREE)[0], Path("fit.nc").exists()) == (130, False)


def test_the_search_flags_reach_calibrate_and_a_number_can_become_a_curve(run):
    flags = "--free xi,eta[:] --scheme direct --smoothness 0.1 --n-starts 2 --n-steps 4 --n-paths 256"
    out = run(f"{SMALL} --model rough_bergomi {flags} -o fit.nc")[1]
    settings = json.loads(saved().settings)
    assert [settings[name] for name in ("scheme", "smoothness", "n_starts")] == ["direct", 0.1, 2]
    assert re.search(r"^eta\[1\] .* from day 28", out, re.M)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--model heston,rough_bergomi --set eta=1", "--set must name parameters of every model, got 'eta', which is"),
        ("--model heston,rough_bergomi --free rho,eta[:]", "not in heston. Rank only"),
        ("--model heston,rough_bergomi --bound hurst=0.1:", "--bound must name"),
        ("--model heston,rough_bergomi --set rho=2", "--set does not suit heston"),
        ("--model heston --free xi", "pass --model heston:xi"),
        ("--model heston --set xi=0.04 --set v0=0.1", "not in heston:xi"),
        ("--model quintic:xi", "one form only: pass quintic"),
        ("--model heston,hesten", "Did you mean"),
        ("--model heston,bergomi --n-paths 0", "error: --n-paths must"),
        ("--model rough_bergomi,sabr --scheme fourier", "--scheme"),
    ],
)
def test_flags_that_do_not_suit_are_refused_in_one_line(run, flags, message):
    status, _, err = run(f"{SMALL} {flags}")
    assert (status, err.count("\n")) == (1, 1)
    assert message in err
