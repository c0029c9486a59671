"""The commands, and the exit status and message with which each ends."""

import argparse
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any, TextIO

import xarray as xr

from .._calibration import calibrate
from .._model import Model
from . import arguments, catalogue, files, markets, quotes, ranking, text
from .messages import with_flags

_FAILED, _MISUSED, _NOT_CONVERGED, _INTERRUPTED = 1, 2, 3, 130  # exit statuses; 130 is the shells' own for Ctrl-C


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in `argv`, or in `sys.argv`, and return the exit status."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", RuntimeWarning)
        warnings.showwarning = lambda message, *_, **__: _report("warning", with_flags(str(message)))
        try:
            return _run(argv)
        except arguments.UsageError as error:
            _report("error", str(error))
            return _MISUSED
        except OSError as error:
            _report("error", f"{error.filename}: {error.strerror}." if error.filename else str(error))
        except (ValueError, TypeError, ImportError, MemoryError) as error:
            _report("error", with_flags(str(error)) or type(error).__name__)
        except KeyboardInterrupt:
            _report("error", "Interrupted.")
            return _INTERRUPTED
    return _FAILED


def _print(message: str, stream: TextIO) -> None:
    """Print in a way that no character and no closed pipe can turn into an error."""
    encoding = stream.encoding or "utf-8"
    try:
        print(text.printable(message).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:
        # The program that read the output has ended, as head does. The files are still wanted.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _say(message: str) -> None:
    _print(message, sys.stdout)


def _report(kind: str, message: str) -> None:
    _print(f"roughrde: {kind}: {message}", sys.stderr)


def _run(argv: Sequence[str] | None) -> int:
    parser = arguments.parser()
    options = parser.parse_args(argv)
    if options.command == "calibrate":
        return _calibrate(options)
    if options.command == "quotes":
        quotes.check_file(options, _say)
        return 0
    _say(_models(options) if options.command == "models" else parser.format_help().rstrip())
    return 0


def _models(options: argparse.Namespace) -> str:
    if options.name is None:
        if options.json:
            raise arguments.UsageError("--json needs a NAME, as in roughrde models heston --json.")
        return text.model_list()
    model = catalogue.named("NAME", options.name)
    return model.to_json() if options.json else text.description(model)


def _calibrate(options: argparse.Namespace) -> int:
    """Check the outputs, read the quotes, fit each model, and report and write the best fit."""
    sources = markets.sources_of(options)
    outputs = files.outputs_of(options)
    files.check_outputs(outputs, [*sources.paths, *catalogue.paths(options)])
    candidates = catalogue.chosen(options)
    chosen, vix = markets.read(sources, options, _say)
    settings = _given({name: getattr(options, name) for name in (*arguments.FITTING_FLAGS, "vix_weights", "progress")})

    def fit_model(model: Model) -> xr.Dataset:
        return calibrate(model, chosen, vix=vix, bounds=dict(options.bound), rng=options.seed, **settings)

    if len(candidates) > 1:
        fit, interrupted = _best_of(candidates, fit_model)
    else:
        ((name, model),) = candidates.items()
        is_default = not (options.model or catalogue.paths(options))
        _say(f"Fitting {name}, the default model. --model chooses others." if is_default else f"Fitting {name}.")
        fit = fit_model(model)
        interrupted = not fit.attrs["finished"]
    _say(text.result(fit))
    files.write_outputs(fit, outputs)
    if outputs:
        _say(f"Wrote {' and '.join(outputs.values())}.")
    if interrupted:
        return _INTERRUPTED
    return 0 if fit.attrs["success"] else _NOT_CONVERGED


def _best_of(candidates: dict[str, Model], fit_model: Callable[[Model], xr.Dataset]) -> tuple[xr.Dataset, bool]:
    """Print the ranking. Returns the best fit, and whether Ctrl-C cut the ranking short."""
    attempts = ranking.fit_each(candidates, fit_model, _say)
    best, interrupted = attempts[0], any(attempt.interrupted for attempt in attempts)
    if best.fit is None:
        if interrupted:
            raise KeyboardInterrupt
        if all(attempt.failure == best.failure for attempt in attempts):
            raise ValueError(best.failure)  # the fault is in a flag or the quotes
        raise ValueError("No model was fitted. " + " ".join(f"{each.label}: {each.failure}" for each in attempts))
    _say(f"{ranking.report(attempts)}\n\nThe best fit is that of {best.label}.")
    return best.fit, interrupted


def _given(values: dict[str, Any]) -> dict[str, Any]:
    """The values that are not None."""
    return {name: value for name, value in values.items() if value is not None}
