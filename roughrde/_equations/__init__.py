"""From equation text to SymPy expressions, and from those to programs for the interpreter."""
