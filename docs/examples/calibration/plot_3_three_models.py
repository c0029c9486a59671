"""
Three models on one surface
===========================

The paper's model in its forward-variance form, rough Bergomi and the quintic model, each fitted to the same quotes.
All three have a curve ``xi`` with one value for each maturity, so they differ in the smiles that they can make.

The quotes are those of the synthetic sample chain. None of the three models made it: its vols come from an SSVI
formula whose skew follows a power law. It is smoother than a market, so the errors here are no forecast of real ones.
:doc:`/calibration` has the table for real SPX days.
"""

import matplotlib.pyplot as plt
import pandas as pd

from roughrde import calibrate, data, models, plot, read_quotes, select_quotes

MODELS = {
    "the paper's model": models.quadratic_rde_heston(xi=0.04),
    "rough Bergomi": models.rough_bergomi(),
    "quintic": models.quintic(),
}
quotes = select_quotes(read_quotes(data.sample_chain()), per_maturity=15)
fits = {name: calibrate(model, quotes, rng=0, n_jobs=-1) for name, model in MODELS.items()}

rows = [(100 * fit.rmse_vol.item(), fit.share_inside_spread.item(), fit.parameter.size) for fit in fits.values()]
print(pd.DataFrame(rows, list(fits), ["error in vol points", "share inside the spread", "parameters"]).round(2))

# %%
# The command line makes the same comparison, on this file or on yours:
#
# .. code-block:: console
#
#    $ roughrde calibrate --sample --model quadratic_rde_heston:xi,rough_bergomi,quintic
#
# Here are the misses at the first, a middle and the last maturity.

figure = plt.figure(figsize=(10, 9), layout="constrained")
for row, (name, fit) in zip(figure.subfigures(len(fits)), fits.items(), strict=True):
    shown = fit.maturity.isin([7 / 365, 63 / 365, 364 / 365])
    plot.fit(fit.isel(quote=shown), ax=row.subplots(1, 3))
    row.suptitle(name)
plt.show()

# %%
# The forward variance below is each model's true mean variance. In the paper's model that is not ``xi``, which only
# sets the level. A variance swap also depends on strikes beyond the quotes, so models that agree on the quotes can
# differ here. The market's curve extends each smile linearly in total variance.

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for name, fit in fits.items():
    plot.forward_variance(fit, ax=left, label=name)
    plot.skew(fit, ax=right, label=name)
plt.show()
