"""Reject the quotes that cannot be used, and count each under its first reason."""

import numpy as np

from ..._arrays import Indices
from .. import kinds
from ..tables import Table
from . import quote_time
from .chain import Chain
from .request import ReadRequest, text_of
from .underlyings import roots

# The share of options that may be quoted twice. A few are two venues or series; more mean an unrecognised column.
_MOST_REPEATED = 0.2
_HIGHEST_VOL = 100.0  # as a decimal
# Stale quotes seldom miss parity by _FAR_FROM_PARITY of the forward, and never in _MOST_APART of all pairs.
_FAR_FROM_PARITY, _MOST_APART = 0.1, 0.25
_FEW = 5  # Fewer faulty quotes than this are no sign that a table was misread.
_USUAL_ADVICE = "Check that spot is in the strikes' units, and check quoted_as, kind and the dates."
_ADVICE = {
    "other_kind": "Pass another kind, or leave kind out.",
    "one_sided": "To read another column of quotes, name it, as in columns={'mid': ...}.",
}


def screen(table: Table, chain: Chain, request: ReadRequest) -> tuple[Indices, dict[str, int]]:
    """The rows to keep, by maturity, strike and kind, and the number rejected for each reason."""
    bid, ask, mid = chain.quoted.stacked
    has_spreads = len(chain.quoted.roles) == 2
    if request.kind == "otm":
        other_kind = chain.sign != kinds.out_of_the_money(chain.strike, chain.forward)
    else:
        other_kind = chain.sign != kinds.SIGNS.get(request.kind or "", chain.sign)
    reasons = {
        "expired": chain.maturity <= 0,
        "incomplete": np.isnan(chain.maturity + chain.strike + chain.forward) | (chain.sign == 0),
        "other_kind": other_kind,
        "unquoted": ~((bid > 0) | (ask > 0) | (mid > 0)),
        "one_sided": has_spreads & ~((bid > 0) & (ask > 0)),
        "crossed": bid > ask,
        "exercised": chain.exercised,
        "out_of_bounds": ~((chain.vol.mid > 0) & (chain.vol.mid <= _HIGHEST_VOL) & (chain.price.mid > 0)),
    }
    usable, counts = np.ones(len(table), dtype=bool), {}
    for reason, applies in reasons.items():
        counts[reason] = int(np.sum(usable & applies))
        usable &= ~applies
    rows = _distinct(table, chain, np.flatnonzero(usable), request)
    counts["duplicate"] = int(usable.sum()) - len(rows)
    counts = {reason: count for reason, count in counts.items() if count}
    if not rows.size:
        listed = ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in counts.items())
        commonest = max(counts, key=counts.__getitem__)
        raise ValueError(f"No quote is usable: {listed}. {_ADVICE.get(commonest, _USUAL_ADVICE)}")
    if chain.layout.quoted_as == "price":
        _check_prices_agree(chain, counts.get("out_of_bounds", 0), len(rows), request)
    return rows, counts


def _check_prices_agree(chain: Chain, n_impossible: int, n_kept: int, request: ReadRequest) -> None:
    """Warn if more prices are impossible or far from parity than stale quotes would explain."""
    price = np.where(chain.maturity > 0, chain.price.usable, np.nan)
    # By parity, a call less its discounted forward contract is the put at its strike.
    as_put = price - (chain.sign > 0) * chain.discount * (chain.forward - chain.strike)
    known = np.flatnonzero(np.isfinite(as_put))
    order = known[np.lexsort((chain.sign[known], chain.strike[known], chain.maturity[known]))]
    same_terms = (np.diff(chain.maturity[order]) == 0) & (np.diff(chain.strike[order]) == 0)
    put_then_call = same_terms & (np.diff(chain.sign[order]) == 2)
    gaps = np.abs(np.diff(as_put[order]) / chain.forward[order[1:]])[put_then_call]
    n_apart = int(np.sum(gaps > _FAR_FROM_PARITY))
    if n_apart >= max(_FEW, _MOST_APART * gaps.size):
        found = f"{n_apart:,} of {gaps.size:,} pairs of a call and a put are far from parity"
    elif n_impossible >= max(_FEW, n_kept):
        found = f"{n_impossible:,} of {n_impossible + n_kept:,} prices have no implied vol"
    else:
        return
    request.warn(
        f"The table may have been misread, because {found}. Its prices must be for one unit of the underlying, in the "
        "strikes' currency. If it mixes underlyings, pass columns={'underlying': ...}, and if its prices are in "
        "another column, columns={'mid': ...}."
    )


def _distinct(table: Table, chain: Chain, rows: Indices, request: ReadRequest) -> Indices:
    """The rows in order, without exact duplicates. Many options with two different quotes are an error."""
    root = np.unique(roots(table), return_inverse=True)[1]
    option = [chain.maturity, chain.strike, -chain.sign, root]
    columns = [*option, *np.nan_to_num(chain.quoted.stacked)]
    keys, first = np.unique(np.column_stack(columns)[rows], axis=0, return_index=True)
    rows = rows[first]
    # The keys are sorted, so different quotes for one option are neighbours.
    repeats = np.flatnonzero((keys[1:] == keys[:-1])[:, : len(option)].all(axis=1))
    if repeats.size > _MOST_REPEATED * rows.size:
        one, other = sorted(rows[repeats[0] : repeats[0] + 2])
        stamps = [stamp and text_of(stamp) for stamp in quote_time.stamps(table, request)]
        fix = (
            f"It holds several times of day. Choose one, as in quote_date={stamps[other]!r}."
            if stamps[other] and stamps[one] != stamps[other]
            else "Name the column that tells those rows apart, as in columns={'expiry': ...}, 'kind', 'quote_date' "
            "or 'underlying', or else keep only one set of rows."
        )
        raise ValueError(
            f"The table quotes {repeats.size:,} options more than once at different prices, as in "
            f"{table.place(one)} and {table.place(other)}. {fix}"
        )
    return rows
