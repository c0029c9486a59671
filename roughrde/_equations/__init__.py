"""From a model's text to SymPy expressions, and from those to code for the interpreter.

Reading a model
    `text` splits it into lines, `parse` translates each formula, and `definitions` writes the definitions out. The
    result is a `system.System`. `domains` and `zero` find where its formulas are defined and its states are absorbed.
Working with formulas
    `functions` has the language's functions, `derivatives` and `calculus` differentiate, and `numeric` evaluates.
Compiling
    `builder` emits instructions, `flows` adds the solutions of ODEs, `fusion` merges instructions, and `program`
    allocates registers.

Nothing symbolic depends on the values of the parameters. Results are cached by the model's text, so a model with new
values is neither parsed nor compiled again.
"""

from . import calculus
from .builder import Builder
from .derivatives import derivative
from .flows import CLOCK, Flows, coefficients_to_degree
from .functions import (
    HALF,
    ONE,
    ZERO,
    Abs,
    Cosh,
    Exp,
    Exprel,
    Log,
    Max,
    Mean,
    Min,
    Sinh,
    Square,
    Step,
    number,
    symbols_in,
)
from .numeric import Evaluator, evaluator, vanishes
from .parse import Form, FormulaError, parse
from .program import Code, FlowCall, HistoryCall
from .system import TIME, Constraint, Source, System, names_in
from .text import MAX_LINES, MAX_TEXT_LENGTH, build_system, check_name
from .zero import Boundary, absorbed_states

__all__ = [
    "CLOCK",
    "HALF",
    "MAX_LINES",
    "MAX_TEXT_LENGTH",
    "ONE",
    "TIME",
    "ZERO",
    "Abs",
    "Boundary",
    "Builder",
    "Code",
    "Constraint",
    "Cosh",
    "Evaluator",
    "Exp",
    "Exprel",
    "FlowCall",
    "Flows",
    "Form",
    "FormulaError",
    "HistoryCall",
    "Log",
    "Max",
    "Mean",
    "Min",
    "Sinh",
    "Source",
    "Square",
    "Step",
    "System",
    "absorbed_states",
    "build_system",
    "calculus",
    "check_name",
    "coefficients_to_degree",
    "derivative",
    "evaluator",
    "names_in",
    "number",
    "parse",
    "symbols_in",
    "vanishes",
]
