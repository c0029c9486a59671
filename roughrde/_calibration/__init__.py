"""`calibrate`: the quotes to match, the parameters to move, the search, and its report."""

from .calibrate import calibrate

__all__ = ["calibrate"]
