"""The library's messages, reworded to name flags in place of arguments."""

import re

from .arguments import FITTING_FLAGS, READER_FLAGS

# The arguments whose flags have the same names.
_SAME_NAMES = (*READER_FLAGS, "maturities", "delta", "per_maturity", *FITTING_FLAGS)
_FLAGS = {name: "--" + name.replace("_", "-") for name in _SAME_NAMES}
_FLAGS |= {"columns": "--column", "bounds": "--bound", "rng": "--seed", "with_params": "--set", "source": "FILE"}
_FLAGS |= {"vix": "--vix", "vix_weights": "--vix-weights"}
_NAME = "|".join(_FLAGS)
_QUOTED = r"""'[^']*'|"[^"]*\""""
_PHRASES = {
    "dayfirst=True": "--dayfirst",
    "dayfirst=False": "--no-dayfirst",
    "pass them as vix=, with the index's own options or None as quotes": "pass them as --vix FILE",
    "pass delta=None": "pass --delta 0 1",
    "delta=(0.05, 0.95)": "--delta 0.05 0.95",
    "model.with_params(...)": "--set NAME=VALUE",
    "Load it with pandas and pass the DataFrame": "Save its table as CSV",
    "Open it with xarray.load_dataset and pass the Dataset": "Save its quotes as CSV",
    "Pass it as a DataFrame": "Save it as a CSV table",
    "Pass only the part": "Save only the part",
    "Leave those out, or pass your own weights": "Leave --weights out",
}
# Whatever in a message may name an argument. The first alternative that matches is used.
_MENTION = re.compile(
    rf"(?P<phrase>{'|'.join(map(re.escape, _PHRASES))})"
    # columns={'bid': 'B', 'ask': ...}
    rf"|columns=\{{(?P<columns>(?:{_QUOTED}|[^}}])*)\}}"
    # bounds['eta']
    rf"|bounds\['(?P<bounded>\w+)'\]"
    # quote_date='2024-01-17' or rate=0.05
    rf"|\b(?P<assigned>{_NAME})=(?P<value>{_QUOTED}|[\w.+-]*\w)"
    # Quoted text comes from the user's file, and is matched only to be left alone.
    rf"|(?<!\w)(?:{_QUOTED})"
    # Many names are also English words, so the words around them must show an argument: "rate must be ...",
    rf"|(?P<names>^(?:{_NAME})(?=\[| must| names| gives)"
    # or "Pass spot, rate and dividend".
    rf"|(?:(?<=[Pp]ass )|(?<=Check )|(?<=check )|(?<=Widen )|"
    rf"(?<=[Ll]eave )|(?<=out of ))(?:(?:{_NAME})\b(?:, | and )?)+"
    # These names are no English words.
    r"|\b(?:quote_date|quoted_as|strike_as|dayfirst|n_steps|n_paths|n_starts)\b)"
)


def with_flags(message: str) -> str:
    """The message with flags for arguments: quote_date='2024-01-17' becomes --quote-date 2024-01-17."""
    return _MENTION.sub(_reworded, message)


def _reworded(match: re.Match[str]) -> str:
    if match["phrase"]:
        return _PHRASES[match["phrase"]]
    if match["columns"]:
        pairs = re.findall(rf"'(\w+)': ({_QUOTED}|None|\.\.\.)", match["columns"])
        spelled = {"None": "", "...": "HEADING"}
        return " ".join(f"--column {role}={spelled.get(heading, heading)}" for role, heading in pairs)
    if match["bounded"]:
        return f"--bound {match['bounded']}"
    if match["assigned"]:
        return f"{_FLAGS[match['assigned']]} {match['value']}"
    if match["names"]:
        return re.sub(r"\w+", lambda word: _FLAGS.get(word[0], word[0]), match["names"])
    return match[0]
