"""American and Bermudan options, by regression (Longstaff and Schwartz, 2001).

`timeline` says when paths are observed, and `paths` simulates them with the features that `futures` adds. `forecast`
condenses the features into forecasts of the variance. `rule` fits an exercise rule on one set of paths, `tasks` follow
it on another, `valuation` turns their sums into prices, and `dual` measures what the rule leaves.
"""

from .pricer import EarlyExercise

__all__ = ["EarlyExercise"]
