"""Do the words of `lift`, as further features, raise the lower bound on a Bermudan put under rough Bergomi?

The rule is fitted with and without them on the same paths, and both rules are followed on the same fresh ones.
"""

import numpy as np

from roughrde import _batches, lift, models, payoffs, simulate
from roughrde._engine.method import Method
from roughrde._engine.normals import Normals
from roughrde._engine.plan import Plan
from roughrde._pricing.american.forecast import fit_forecast
from roughrde._pricing.american.paths import Forwards, Paths, observe
from roughrde._pricing.american.rule import Induction, Option, fit_rule
from roughrde._pricing.american.timeline import build_timeline
from roughrde._pricing.contracts import read_contracts
from roughrde._pricing.differences import Variant
from roughrde._pricing.quantities import Slice

MODEL, PUT = models.rough_bergomi(xi=0.09, spot=100.0), payoffs.American("put", dates=12)
STRIKE, N_STEPS, N_PATHS, N_FRESH_SETS = 110.0, 120, 2**15, 6
TERMS = {"strike": STRIKE, "maturity": 1.0, "rate": 0.05, "dividend": 0.0, "forward": None, "discount": None}
PART = Slice(MODEL, "S", read_contracts(100.0, payoff=PUT, **TERMS), np.arange(1))
TIMELINE = build_timeline(PUT, 1.0, 24, 12, np.zeros(0))


def words(noise: object, starts: np.ndarray) -> np.ndarray:
    """(word, row, path), from each row's start up to its time. A weight of 1/4 for X keeps the words few."""
    pairs = zip(starts[1:], TIMELINE.times[1:], strict=True)
    lifts = (lift(noise, times=pair, hurst=0.25).signature.isel(interval=0) for pair in pairs)
    values = np.stack([each.transpose("word", "path").values for each in lifts], axis=1)
    return np.pad(values, ((0, 0), (1, 0), (0, 0))).astype(np.float32)


def feature_sets(seed: int) -> tuple[dict[str, Paths], Forwards]:
    normals = Normals(Plan(), N_STEPS, _batches.stream_key(seed))
    observer = observe(PART, Variant(MODEL), TIMELINE, normals, Method())
    paths = observer(normals.plan.recipe().run(range(N_PATHS)).results)
    same = simulate(MODEL, 1.0, n_steps=N_STEPS, n_paths=N_PATHS, rng=seed)
    np.testing.assert_allclose(same.S.isel(time=-1) / 100, paths.growth[-1])
    starts = {"since time 0": 0 * TIMELINE.times, "of the last month": np.maximum(TIMELINE.times - 1 / 12, 0)}
    sets = {"no words": paths}
    for name, start in starts.items():
        sets[f"words {name}"] = paths._replace(features=np.concatenate([paths.features, words(same, start)]))
    return sets, observer.forwards


sets, forwards = feature_sets(0)
fits = {}
for name, paths in sets.items():
    forecast = fit_forecast(paths)
    option = Option(-1.0, STRIKE, TIMELINE.schedules, True, True)
    fits[name] = forecast, option, fit_rule(option, forecast.state(paths), forwards)
premiums: dict[str, list[np.ndarray]] = {name: [] for name in fits}
for seed in range(1, N_FRESH_SETS + 1):
    for name, paths in feature_sets(seed)[0].items():
        forecast, option, rule = fits[name]
        end = Induction(option, rule, forecast.state(paths), forwards).run()
        premiums[name].append(end.values[0] - end.european)
for name, values in premiums.items():
    gain = np.concatenate(values) - np.concatenate(premiums["no words"])
    print(f"{name}: premium {np.mean(values):.4f}, gain {gain.mean():+.4f} +- {gain.std() / np.sqrt(gain.size):.4f}")
