"""Pictures of results. They need Matplotlib: ``pip install 'roughrde[plot]'``.

Each function draws on the axes that it is given, or else on a new figure, and none calls ``show``.
"""

from ._axes import pyplot as _pyplot  # noqa: F401 (for the command line)
from ._fit import fit
from ._quotes import quoted_smiles as _quoted_smiles  # noqa: F401 (for the command line)
from ._simulations import paths, smiles
from ._term_structure import forward_variance, skew

__all__ = ["fit", "forward_variance", "paths", "skew", "smiles"]
