import numpy as np

import roughrde
from roughrde import models, payoffs


class _Measured:
    """Subclasses define `setup` and `run`. asv skips this class for its underscore."""

    timeout = 120

    def run(self, *params: object) -> object:
        raise NotImplementedError

    def time_call(self, *params: object) -> None:
        self.run(*params)

    def peakmem_call(self, *params: object) -> None:
        self.run(*params)


class Fbm(_Measured):
    """The same number of values by each route: matrix product, sum of exponentials, FFT."""

    params = ([50, 1000, 10**6],)
    param_names = ("n_steps",)

    def run(self, n_steps: int) -> object:
        return roughrde.fbm(0.1, n_steps=n_steps, n_paths=2 * 10**6 // n_steps, rng=0)


class Simulate(_Measured):
    params = (["quadratic_rde_heston", "rough_bergomi"], ["direct", "lead-lag"])
    param_names = ("model", "scheme")

    def setup(self, name: str, scheme: str) -> None:
        self.model = getattr(models, name)()
        roughrde.simulate(self.model, n_paths=1, scheme=scheme)

    def run(self, name: str, scheme: str) -> object:
        options = {"n_steps": 50, "n_paths": 100_000, "save_every": 50, "outputs": "S"}
        return roughrde.simulate(self.model, 0.548, scheme=scheme, rng=0, **options)


class Lift(_Measured):
    params = (["ito", "lead-lag"],)
    param_names = ("method",)

    def setup(self, method: str) -> None:
        self.paths = roughrde.fbm(0.1, rho=0.8, n_paths=10_000, rng=0)

    def run(self, method: str) -> object:
        return roughrde.lift(self.paths, method=method)


class Price(_Measured):
    params = (["plain", "auto", "direct", "tolerance", "rough Heston", "barrier with Greeks"],)
    param_names = ("case",)

    def setup(self, case: str) -> None:
        self.model = models.rough_heston() if case == "rough Heston" else models.rough_bergomi()
        self.options = {"estimator": "plain" if case == "plain" else "auto", "rng": 0}
        if case in ("direct", "rough Heston"):
            self.options["scheme"] = "direct"
        if case == "barrier with Greeks":
            self.options |= {"payoff": payoffs.Barrier(0.8, "down-and-out"), "greeks": "delta", "n_steps": 64}
        roughrde.price(self.model, 1.0, 0.25, n_paths=64, **self.options)
        if case == "tolerance":
            self.options["vol_tol"] = 2e-4

    def run(self, case: str) -> object:
        return roughrde.price(self.model, [0.9, 1.0, 1.1], 0.25, **self.options)


class FourierSurface(_Measured):
    params = (["heston", "rough_heston"],)
    param_names = ("model",)

    def setup(self, name: str) -> None:
        self.model = getattr(models, name)()
        self.run(name)

    def run(self, name: str) -> object:
        return roughrde.price(self.model, np.linspace(0.85, 1.06, 15), np.geomspace(1 / 52, 1, 7), scheme="fourier")


class American(_Measured):
    params = (["Bermudan", "any time", "upper bound"],)
    param_names = ("case",)

    def setup(self, case: str) -> None:
        self.model = models.rough_bergomi(xi=0.09)
        self.payoff = payoffs.American(dates=None if case == "any time" else 12)
        roughrde.price(self.model, 1.1, 1.0, payoff=self.payoff, rate=0.05, n_paths=64, rng=0)

    def run(self, case: str) -> object:
        return roughrde.price(
            self.model, 1.1, 1.0, payoff=self.payoff, rate=0.05, upper_bound=case == "upper bound", rng=0
        )


class Vix(_Measured):
    params = (["rough_bergomi", "rough_heston", "quadratic_rde_heston"],)  # one for each route
    param_names = ("model",)

    def setup(self, name: str) -> None:
        self.model = getattr(models, name)()
        roughrde.price(self.model, 20.0, 1 / 12, underlying="VIX", n_paths=64, rng=0)

    def run(self, name: str) -> object:
        return roughrde.price(self.model, np.geomspace(19, 30, 12), 1 / 12, underlying="VIX", rng=0)


class Calibrate(_Measured):
    def setup(self) -> None:
        smile = roughrde.price(models.rough_bergomi(eta=1.5, rho=-0.7), np.linspace(0.9, 1.1, 9), [0.1, 0.5], rng=1)
        self.quotes = roughrde.read_quotes(smile[["implied_vol", "forward"]].to_dataframe().reset_index())

    def run(self) -> object:
        return roughrde.calibrate(models.rough_bergomi(), self.quotes, rng=0)
