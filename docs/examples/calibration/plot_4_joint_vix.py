"""
An index and its VIX together
=============================

One model is fitted to three things at once: the index's smiles, the VIX's smiles and the VIX futures. Both samples are
synthetic. :doc:`/vix` has the errors on real quotes, and ``roughrde calibrate --sample --vix`` makes a fuller fit.
"""

import matplotlib.pyplot as plt

from roughrde import calibrate, data, models, plot, read_quotes, select_quotes

index = select_quotes(read_quotes(data.sample_chain()), maturities=[1 / 12, 2 / 12, 0.25, 0.5], per_maturity=11)
vix = select_quotes(read_quotes(data.sample_vix_chain()), maturities=[0.03, 0.1, 0.25], per_maturity=11)
fit = calibrate(models.quadratic_feedback(), index, vix=vix, rng=0, n_jobs=-1)
print(fit[["rmse_vol", "rmse_vix_vol", "rmse_vix_future"]].to_pandas())

plot.fit(fit)
plt.show()
