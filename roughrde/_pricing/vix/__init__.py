"""Futures and options on the VIX, by three routes that are chosen from the model's equations.

routes          the three pricers, which share `pricer`, and the choice between them
samplers        the squared VIX where the package `_vix` has it in closed form
square_root     exact samples of it in Heston's model
regression      the squared VIX under any model, fitted to the `continuations` of each path over the window
sums            reduces samples to sums of payoffs
valuation       turns those sums into prices, the future, and their errors
trials          the same without errors, for a calibration
"""

from .arguments import refuse_unused
from .routes import SCHEMES, choose_route

__all__ = ["SCHEMES", "choose_route", "refuse_unused"]
