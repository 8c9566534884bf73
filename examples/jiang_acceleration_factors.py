"""Jiang et al.: do the units of a fleet differ, and how are their acceleration factors distributed?

The data is the paper's own: its table of Proschan's air conditioners.
"""

import jaxrel as jr

fleet = jr.dataset("air-conditioners")
result = jr.heterogeneity(fleet, ties="paper")  # the tie convention of its Table 7
print(result)
print(result.distributions())

# Beyond the paper: a homogeneous group at a time.
print(jr.fit_each(jr.Model(), fleet, by=result.groups())[["eta", "beta", "failures", "status"]])
