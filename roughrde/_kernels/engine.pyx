"""The simulation engine: a list of stages, run on one block of paths after another without the GIL.

Every buffer has shape (rows, width), with the path index innermost, and is reused from block to block so
that it stays in cache. Python plans the stages and allocates the buffers; the constructors here check
the shapes, and the loops then trust them. No lane ever reads another, so a path's bits do not depend on
the block it is in. The stages subclass one another across files, which is why these are included.
"""

include "stage.pxi"
include "normals.pxi"
include "sobol.pxi"
include "linear.pxi"
include "convolution.pxi"
include "interpreter.pxi"
include "runge_kutta.pxi"
include "recursion.pxi"
