"""Reads a table from a page of the manual, so that a picture can show its figures without repeating them."""

import io
import re
from pathlib import Path

import pandas as pd

_DOCS = Path(__file__).parents[1]
_SIMPLE_TABLE = re.compile(r"^(?P<rule>=+(?: +=+)+)\n(?P<header>.+\n)(?P=rule)\n(?P<rows>(?:.+\n)+?)(?P=rule)$", re.M)


def read_table(page: str, heading: str) -> pd.DataFrame:
    """The one table of the page that has a column with this heading, without the backquotes around code."""
    found = [table for table in _SIMPLE_TABLE.finditer((_DOCS / page).read_text("utf-8")) if heading in table["header"]]
    if len(found) != 1:
        raise ValueError(f"{page} must have one table with the heading {heading!r}, but has {len(found)}.")
    rule, header, rows = found[0].groups()
    columns = [dashes.span() for dashes in re.finditer("=+", rule)]
    return pd.read_fwf(io.StringIO(header + rows), colspecs=columns).replace("`", "", regex=True)
