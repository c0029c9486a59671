"""The commands, and how they end."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, TextIO

import numpy as np
import xarray as xr

from .. import _checks, models
from .._calibration import calibrate
from .._market.reading import read_quotes
from .._market.selection import select_quotes
from .._model import Model
from . import arguments, files, quotes, text
from .messages import with_flags

_FAILED, _MISUSED, _NOT_CONVERGED, _INTERRUPTED = 1, 2, 3, 130


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", RuntimeWarning)
        warnings.showwarning = lambda message, *_, **__: _complain("warning", with_flags(str(message)))
        try:
            return _run(argv)
        except arguments.UsageError as error:
            _complain("error", str(error))
            return _MISUSED
        except OSError as error:
            _complain("error", f"{error.filename}: {error.strerror}." if error.filename else str(error))
        except (ValueError, TypeError, ImportError, MemoryError) as error:
            _complain("error", with_flags(str(error)) or type(error).__name__)
        except KeyboardInterrupt:
            _complain("error", "Interrupted.")
            return _INTERRUPTED
    return _FAILED


def _print(message: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    try:
        print(text.printable(message).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:
        # The reader has left, as head does. The files are still wanted.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _say(message: str) -> None:
    _print(message, sys.stdout)


def _complain(kind: str, message: str) -> None:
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
        return text.catalogue()
    model = _from_catalogue("NAME", options.name)
    return model.to_json() if options.json else text.description(model)


def _from_catalogue(argument: str, name: str) -> Model:
    if name not in models.__all__:
        is_file = os.path.isfile(name) or name.endswith((".json", ".nc"))
        fix = "For a file, use --model-file." if is_file else _checks.suggest(name, models.__all__)
        raise ValueError(f"{argument} must be a name that roughrde models lists, got {_checks.show(name)}. {fix}")
    return getattr(models, name)()


def _calibrate(options: argparse.Namespace) -> int:
    source, label = arguments.source_of(options)
    outputs = _given({"--output": options.output, "--plot": options.plot})
    files.check_outputs(outputs, [name for name in (source, options.model_file) if name is not None])
    model = _model(options)
    chain = read_quotes(**arguments.for_reader(options))
    chosen = _select(chain, options)
    _say(text.reading(label, chain, chosen))
    names = ("free", "objective", "weights", "n_steps", "n_paths", "n_jobs", "progress")
    settings = _given({name: getattr(options, name) for name in names})
    fit = calibrate(model, chosen, bounds=dict(options.bound), rng=options.seed, **settings)
    _say(text.result(fit))
    files.write_outputs(fit, outputs)
    if outputs:
        _say(f"Wrote {' and '.join(outputs.values())}.")
    return 0 if fit.attrs["success"] else _NOT_CONVERGED if fit.attrs["finished"] else _INTERRUPTED


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _model(options: argparse.Namespace) -> Model:
    changes = dict(options.set)
    if "spot" in changes:
        raise ValueError("--set must not name spot, which the quotes set. Use --spot.")
    model = files.read_model(options.model_file) if options.model is None else _from_catalogue("--model", options.model)
    return model.with_params(**changes)


def _select(chain: xr.Dataset, options: argparse.Namespace) -> xr.Dataset:
    wanted = options.maturities
    if wanted is None:
        usual = arguments.maturities(arguments.DEFAULT_MATURITIES)
        wanted = usual if len(np.unique(chain["maturity"])) > len(usual) else "all"
    return select_quotes(
        chain, maturities=None if wanted == "all" else wanted, delta=options.delta, per_maturity=options.per_maturity
    )
