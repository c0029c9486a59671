"""The flags of each command, and the parsers of their values."""

import argparse
import re
import sys
from typing import Any, NoReturn

from .. import data
from .._calibration import VIX_WEIGHTS
from .._market import STRIKES_AS
from .._market.tables import DAYS_A_YEAR
from .._version import __version__
from .catalogue import DEFAULT_JOINT_MODEL, DEFAULT_MODEL, EVERY_MODEL, XI_FORM

# The flags that read_quotes takes under their own names.
READER_FLAGS = (
    "spot", "quote_date", "expiry", "rate", "dividend", "quoted_as", "kind", "dayfirst", "decimal", "underlying",
    "exercise", "strike_as",
)  # fmt: skip
# The flags that calibrate takes under their own names.
FITTING_FLAGS = ("free", "objective", "weights", "n_steps", "n_paths", "scheme", "smoothness", "n_starts", "n_jobs")
DEFAULT_MATURITIES = "1w,2w,1m,2m,3m,6m,1y"
DEFAULT_VIX_MATURITIES = "2w,1m,2m,3m,6m"
DEFAULT_VIX_PER_MATURITY = 12
_YEARS_BY_UNIT = {"d": 1 / DAYS_A_YEAR, "w": 7 / DAYS_A_YEAR, "m": 1 / 12, "y": 1.0}


class UsageError(Exception):
    """The arguments cannot be parsed."""


class _Parser(argparse.ArgumentParser):
    """Raises an error in place of exiting, so that `main` decides how every run ends."""

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See {self.prog} --help.")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a number, such as 0.05 for 5%, got {text!r}") from None


def _expiry(text: str) -> str | float:
    """A short number is a time in years. Anything else is left to the reader, which knows dates such as YYYYMMDD."""
    return float(text) if re.fullmatch(r"\d{1,3}(\.\d*)?|\.\d+", text) else text


def _years(tenor: str) -> float:
    unit = tenor[-1:]
    return float(tenor[:-1]) * _YEARS_BY_UNIT[unit] if unit in _YEARS_BY_UNIT else float(tenor)


def maturities(text: str) -> list[float] | str:
    """The years in a list such as "7d,1m,0.5", or "all"."""
    if text == "all":
        return text
    try:
        return [_years(tenor.strip().lower()) for tenor in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be like 7d,1m,0.5 (in years) or all, got {text!r}") from None


def _count(text: str) -> int | None:
    """A whole number, or None for "all"."""
    if text != "all" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a whole number or all, got {text!r}")
    return None if text == "all" else int(text)


def _pair(text: str, form: str) -> tuple[str, str]:
    """The two sides of NAME=VALUE. `form` is how an error spells that."""
    name, sign, value = text.partition("=")
    if not sign:
        raise argparse.ArgumentTypeError(f"must be {form}, got {text!r}")
    return name.strip(), value


def _column(text: str) -> tuple[str, str | None]:
    role, heading = _pair(text, "ROLE=HEADING")
    return role, heading or None


def _setting(text: str) -> tuple[str, float]:
    name, value = _pair(text, "NAME=VALUE")
    return name, _number(value)


def _bound(text: str) -> tuple[str, list[float | None]]:
    name, ends = _pair(text, "NAME=LOW:HIGH")
    if ends.count(":") != 1:
        raise argparse.ArgumentTypeError(f"must be NAME=LOW:HIGH, got {text!r}")
    return name, [_number(end) if end else None for end in ends.split(":")]


def _names(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _model_names(text: str) -> list[str]:
    if not (names := _names(text)):
        raise argparse.ArgumentTypeError(f"must be one or more names that roughrde models lists, got {text!r}")
    return names


def _add_model(command: argparse.ArgumentParser) -> None:
    about = "Several models are ranked in a table. --set, --free and --bound then hold for each."
    add, repeated = command.add_argument_group("the model", about).add_argument, _repeated()
    listed = f"those that 'roughrde models' lists, such as heston{XI_FORM}, or {EVERY_MODEL}"
    listed += f" (default: {DEFAULT_MODEL}, or {DEFAULT_JOINT_MODEL} with --vix)"
    add("--model", type=_model_names, metavar="NAME,...", help=listed)
    add("--model-file", metavar="PATH", help="a model's JSON, or an earlier --output to start from")
    add("--rank-file", metavar="PATH", help="one more such file, to rank with the others", **repeated)
    add("--set", type=_setting, metavar="NAME=VALUE", help="a parameter's start or fixed value", **repeated)
    freed = "what to fit (default: the model's choice); 'eta[:]' makes eta a curve"
    add("--free", type=_names, action="extend", metavar="NAME,...", help=freed)
    bounded = "a parameter's bounds, in place of the model's; an end may be empty"
    add("--bound", type=_bound, metavar="NAME=LOW:HIGH", help=bounded, **repeated)


def _repeated() -> dict[str, Any]:
    """The options of a flag that may be given several times."""
    return {"action": "append", "default": []}


def _add_source(command: argparse.ArgumentParser, required: bool = True) -> None:
    add = command.add_mutually_exclusive_group(required=required).add_argument
    add("file", nargs="?", metavar="FILE", help="quotes as CSV, Excel, JSON or Parquet, or - for standard input")
    add("--sample", action="store_true", help="use the synthetic chain that comes with the package")


def _add_reader(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("reading the file", "Start with none: an error names the one needed.").add_argument
    add("--spot", type=_number, help="the underlying's price")
    add("--quote-date", metavar="DATE", help="the date of the quotes")
    add("--expiry", type=_expiry, metavar="DATE", help="the only expiry, as a date or in years")
    add("--rate", type=_number, help="the interest rate, continuously compounded, as a decimal")
    add("--dividend", type=_number, help="the dividend yield, in the same unit")
    add("--quoted-as", choices=["price", "vol"], help="whether the quotes are prices or implied vols")
    add("--kind", choices=["call", "put", "otm"], help="the kind of the options; otm is out of the money")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02/2024 is in February")
    add("--decimal", metavar="MARK", help="the decimal mark, . or ,")
    add("--underlying", metavar="TICKER", help="the one to read, if the file has several")
    add("--exercise", choices=["american", "european"], help="american removes the early-exercise premium")
    add("--strike-as", choices=STRIKES_AS, metavar="FORM", help=f"what stands for the strikes: {', '.join(STRIKES_AS)}")
    named = "name a column, as in strike=K; without a heading, the role is ignored"
    add("--column", type=_column, metavar="ROLE=HEADING", help=named, **_repeated())


def source_of(options: argparse.Namespace) -> tuple[str, str]:
    """The path of the quotes, and what to call them."""
    if options.sample:
        return str(data.sample_chain()), "the synthetic sample chain"
    return options.file, "standard input" if options.file == "-" else options.file


def for_reader(options: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `read_quotes` that the flags give."""
    path = source_of(options)[0]
    given = {name: getattr(options, name) for name in READER_FLAGS}
    return given | {"source": sys.stdin.buffer if path == "-" else path, "columns": dict(options.column)}


def _add_selection(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("selecting quotes, out of the money").add_argument
    usual = f"all if there are at most seven, or else {DEFAULT_MATURITIES}"
    add("--maturities", type=maturities, metavar="LIST", help=f"keep the nearest to these, or all (default: {usual})")
    deltas = "the range of call deltas to keep (default: 0.05 0.95)"
    add("--delta", type=_number, nargs=2, default=[0.05, 0.95], metavar=("LOW", "HIGH"), help=deltas)
    add("--per-maturity", type=_count, default=15, metavar="N", help="the most strikes, or all (default: 15)")


def _add_vix(command: argparse.ArgumentParser) -> None:
    about = "They are fitted with FILE, or alone. They share --quote-date, --rate, --dayfirst, --decimal and --delta."
    add = command.add_argument_group("VIX options", about).add_argument
    add("--vix", nargs="?", const="", metavar="FILE", help="quotes of the same date; with --sample, no FILE is needed")
    usual = f"all if there are at most five, or else {DEFAULT_VIX_MATURITIES}"
    add("--vix-maturities", type=maturities, metavar="LIST", help=f"as --maturities (default: {usual})")
    add(
        "--vix-per-maturity",
        type=_count,
        default=DEFAULT_VIX_PER_MATURITY,
        metavar="N",
        help="the most strikes, or all (default: %(default)s)",
    )
    add("--vix-column", type=_column, metavar="ROLE=HEADING", help="as --column", **_repeated())
    weighted = f"factors on the errors of the VIX's vols and futures (default: {VIX_WEIGHTS[0]:g} {VIX_WEIGHTS[1]:g})"
    add("--vix-weights", type=_number, nargs=2, metavar=("VOLS", "FUTURES"), help=weighted)


def _add_fit(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("fitting").add_argument
    add("--objective", choices=["implied_vol", "price"], help="what errors are measured in (default: implied_vol)")
    add("--weights", choices=["spread"], help="weigh by the bid-ask spread (default: equally)")
    add("--smoothness", type=_number, metavar="X", help="a penalty on the jumps of fitted curves (default: 0)")
    add("--n-starts", type=int, metavar="N", help="starts to try (default: more than one if the fit is poor)")
    add("--scheme", choices=["auto", "fourier", "projected", "direct"], help="how to price (default: auto)")
    add(
        "--n-steps",
        type=int,
        metavar="N",
        help="time steps to each maturity (default: chosen for the model and scheme)",
    )
    add("--n-paths", type=int, metavar="N", help="paths of a simulation (default: chosen in the same way)")
    add("--seed", type=int, default=0, metavar="N", help="the seed of the random numbers (default: 0)")
    add("--n-jobs", type=int, default=-1, metavar="N", help="the number of workers (default: -1, for all cores)")
    add("--progress", action=argparse.BooleanOptionalAction, help="show a progress bar (default: on a terminal)")
    add = command.add_argument_group("results").add_argument
    add("-o", "--output", metavar="FIT.nc", help="write the fit, or the best of several, as netCDF")
    add("--plot", metavar="FIT.png", help="draw it as PNG, SVG, PDF or JPEG; needs roughrde[plot]")


def _add_quotes_command(commands: Any) -> None:
    quotes = commands.add_parser(
        "quotes",
        help="check how a file of quotes is understood",
        usage="%(prog)s (FILE | --sample) [options]",
        description="Show a file's layout, dates, forwards, rates and vols as they are understood, before any fit.",
        allow_abbrev=False,
    )
    _add_source(quotes)
    _add_reader(quotes)
    add = quotes.add_argument_group("results").add_argument
    add("-o", "--output", metavar="QUOTES.csv", help="write the clean table as CSV, or as netCDF if it ends in .nc")
    add("--plot", metavar="SMILES.png", help="draw the smiles as PNG, SVG, PDF or JPEG; needs roughrde[plot]")


def parser() -> argparse.ArgumentParser:
    # An abbreviation that works today would break when a flag is added.
    top = _Parser(prog="roughrde", description="Fit rough volatility models to option quotes.", allow_abbrev=False)
    top.add_argument("--version", action="version", version=f"roughrde {__version__}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND")
    calibrate = commands.add_parser(
        "calibrate",
        help="fit a model to an option chain, or rank several",
        usage="%(prog)s (FILE | --sample) [--vix FILE] [--model NAME,...] [options]",
        description="Fit a model to an option chain, or fit several and rank them. Try: roughrde calibrate --sample",
        allow_abbrev=False,
    )
    _add_source(calibrate, required=False)
    for add_group in (_add_model, _add_reader, _add_selection, _add_vix, _add_fit):
        add_group(calibrate)
    _add_quotes_command(commands)
    catalogue = commands.add_parser("models", help="list the catalogue, or show one model", allow_abbrev=False)
    catalogue.add_argument("name", nargs="?", metavar="NAME", help="show this model's equations and parameters")
    catalogue.add_argument("--json", action="store_true", help="print it as JSON, to edit and pass as --model-file")
    return top
