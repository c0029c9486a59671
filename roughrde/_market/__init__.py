"""Market data: the Black formula, quote files, forwards and what a surface says before any model."""
