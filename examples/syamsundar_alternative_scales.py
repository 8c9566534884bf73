"""Syamsundar, Naikan and Wu (2020): do failures follow time, usage, or a blend of the two?

The paper prints no data. The fleet is simulated from its estimates for car 2, reading its repair
parameter as Kijima's q; the number of cars and their usage rates are made up.
"""

import numpy as np

import jaxrel as jr

alpha, beta, q, gamma = 9.19e-9, 6.97, 0.154, -0.929
model = jr.Model(repair="kijima1", scale="power")  # the paper's scale 9
car = model.with_params({"eta": alpha ** (-1 / beta), "beta": beta, "rho": 1 - q, "gamma": gamma})
fleet = car.simulate(systems=12, failures=15, usage_rate=np.linspace(15, 60, 12), seed=0)

comparison = jr.compare(
    fleet, [jr.Model(repair="kijima1", scale=name) for name in ("time", "usage", "power")]
)
print(comparison)
print(comparison.best)

# For figures like the paper's: one car's virtual age, intensity and expected failures on the fitted scale.
history = comparison.best.history()
print(history[history["system"] == fleet.systems[0]].round(3).to_string(index=False))
