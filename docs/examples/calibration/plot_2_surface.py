"""
A whole surface
===============

Rough Bergomi against the synthetic sample chain. Its ``xi`` becomes a curve with one value for each maturity,
and ``eta``, ``hurst`` and ``rho`` shape all the smiles at once.
"""

import matplotlib.pyplot as plt

from roughrde import calibrate, data, models, plot, read_quotes, select_quotes

chain = read_quotes(data.sample_chain())
quotes = select_quotes(chain, maturities=[7 / 365, 1 / 12, 2 / 12, 0.25, 0.5, 1.0], per_maturity=15)
fit = calibrate(models.rough_bergomi(), quotes, rng=0, n_jobs=-1)
print(fit[["start", "value", "stderr"]].to_dataframe())

plot.fit(fit)
plt.show()
