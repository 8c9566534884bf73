"""Brown-Proschan repair where the log gives each repair's type, on simulated data.

A repair is perfect with some probability, and otherwise minimal:

    intensity = h(time since the last perfect repair)

The types have a binomial likelihood of their own, so that probability is estimated by their share.
"""

import jaxrel as jr

model = jr.Model("power-law", jr.By("action", {"replaced": "perfect", "patched": "minimal"}))
truth = model.with_params({"eta": 10.0, "beta": 2.5})
fleet = truth.simulate(systems=200, end=40.0, events={"action": ["replaced"] * 3 + ["patched"] * 7})
fit = jr.fit(model, fleet)
perfect = (fleet.to_frame().query("event == 'failure'")["action"] == "replaced").mean()
print(fit, f"\nShare of perfect repairs: {perfect:.3f}")
