"""Futures and options on the VIX, by three routes that are chosen from the model's equations."""

from .arguments import refuse_unused
from .routes import SCHEMES, choose_route

__all__ = ["SCHEMES", "choose_route", "refuse_unused"]
