"""`Model`: its arguments, the rules that give its equation a meaning, its JSON and its display."""

from .model import Model, check_model

__all__ = ["Model", "check_model"]
