"""The command line: its arguments, its commands, the files it reads and writes, and what it prints."""

from .commands import main

__all__ = ["main"]
