"""The projected scheme, for an underlying whose volatility is a formula in Gaussian processes.

It conditions on the Brownian increments z of the grid, and integrates out all that happens within the cells. With m the
conditional mean of the Gaussian factors over a cell, and a and v those of the volatility and of its square,

    log S moves by  sqrt(dt) (rho a z - d) - v dt / 2 + a normal of variance  dt (v - rho**2 a**2 - d**2),

where d = rho da/dz is the Wick correction, since a has seen z. docs/projected.rst has the derivation.

In general, dS / S is a sum over Brownian motions of scale(t) * profile(factors) dW. The modules use these terms:

    factor    a Gaussian process that the volatility reads
    source    one of the independent Brownian motions that drive the factors
    profile   a formula in the factors, such as exp(eta X / 2) in rough Bergomi. Most models have one.
    loading   a profile's coefficient on a source, such as rho sqrt(xi(t))
    gain      the coefficient of a profile's square in the variance rate, such as xi(t)

`cells` computes the numbers of each cell, and `skew` corrects the loadings. `program` compiles one step, with the
expectations of `smoothing` and the weights of `importance`, and `solve` runs it.
"""

from .importance import LIKELIHOOD_RATIO, Proposal, choose_proposal
from .program import MARTINGALE_DEFECT, factor_channel
from .smoothing import Smoothing
from .solve import MAX_STEPS, Sampling, Scheme, scheme_for

__all__ = [
    "LIKELIHOOD_RATIO",
    "MARTINGALE_DEFECT",
    "MAX_STEPS",
    "Proposal",
    "Sampling",
    "Scheme",
    "Smoothing",
    "choose_proposal",
    "factor_channel",
    "scheme_for",
]
