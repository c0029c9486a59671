"""
A whole surface
===============

The quintic model against the synthetic sample chain. It is the model that ``roughrde calibrate`` fits by default. Its
forward variance ``xi`` and its vol-of-vol ``eta`` become curves in time, and the other parameters shape all the smiles
at once.
"""

import matplotlib.pyplot as plt

from roughrde import calibrate, data, models, plot, read_quotes, select_quotes

chain = read_quotes(data.sample_chain())
quotes = select_quotes(chain, per_maturity=15)
fit = calibrate(models.quintic(), quotes, rng=0, n_jobs=-1)
print(fit.message)
print(fit[["start", "value", "stderr"]].to_dataframe())

# %%
# A spread is too narrow to see on the scale of a smile. So the strip under each smile shows the model's misses in
# units of the spread. A point in the shaded band is a model price between the bid and the ask.

plot.fit(fit)
plt.show()
