"""The likelihoods with retirement in plain Python, from the definitions and with none of jaxrel's code."""

import numpy as np
import plain
from scipy import integrate, stats

LOG_Z = np.linspace(-150, 12, 40_001)


def hazard_of(p, history, baseline):
    """One system's cumulative hazard of retirement, and the hazard."""
    own = {name.removesuffix("_retirement"): v for name, v in p.items() if name.endswith("_retirement")}
    prefix, first = "coef_retirement_", history.iloc[0]
    factor = np.exp(sum(v * first[n.removeprefix(prefix)] for n, v in p.items() if n.startswith(prefix)))
    cumulative, rate = plain.curves(baseline, own)
    return lambda t: factor * cumulative(t), lambda t: factor * rate(t)


def _entry(history):
    return history["time"].iloc[0] if history["event"].iloc[0] == "start" else 0.0


def _walked(model, p, history):
    rows = list(plain.walk(model, p, history))
    logs = [np.log(intensity) for row, _, intensity in rows if row["event"] == "failure"]
    return sum(logs), len(logs), sum(row[1] for row in rows)


def frailty_weights(model, p):
    """The chance of each of `LOG_Z`."""
    v = p["frailty_variance"]
    gamma = model.frailty == "gamma"
    law = stats.gamma(1 / v, scale=v) if gamma else stats.lognorm(np.log1p(v) ** 0.5, scale=(1 + v) ** -0.5)
    return np.exp(law.logpdf(np.exp(LOG_Z)) + LOG_Z) * (LOG_Z[1] - LOG_Z[0])


def recorded(model, p, history, baseline, power):
    """One system's log-likelihood, and the chance of each of `LOG_Z` given its history."""
    (events, n, exposure), (cumulative, rate) = _walked(model, p, history), hazard_of(p, history, baseline)
    z, prior, end = np.exp(LOG_Z), frailty_weights(model, p), history["time"].iloc[-1]
    left = z**power * rate(end) if history["event"].iloc[-1] == "retired" else 1.0
    joint = prior * z**n * left * np.exp(-z * exposure - z**power * cumulative(end))
    entered = prior @ np.exp(-(z**power) * cumulative(_entry(history)))
    return events + np.log(joint.sum() / entered), joint / joint.sum()


def silent(model, p, history, baseline, walked=_walked):
    """One system's log-likelihood, and the chance that it still runs."""
    (cumulative, rate), times = hazard_of(p, history, baseline), history["time"].to_numpy()
    seen = np.append(0.0, times)[-2] if history["event"].iloc[-1] == "end" else times[-1]
    prior = frailty_weights(model, p)[::8] * 8 if model.frailty else np.ones(1)
    z = np.exp(LOG_Z[::8]) if model.frailty else np.ones(1)

    def until(age):
        events, n, exposure = walked(model, p, history.assign(time=np.append(times[:-1], age)))
        return np.exp(events - cumulative(age)) * (prior @ (z**n * np.exp(-z * exposure)))

    stayed = until(times[-1])
    left = integrate.quad(lambda age: rate(age) * until(age), seen, times[-1], epsabs=0, epsrel=1e-9)[0]
    return np.log(stayed + left) + cumulative(_entry(history)), stayed / (stayed + left)


def drifting(model, p, history):
    """For `silent`: a constant rate with drift, whose intensity is integrated numerically."""
    k, tau = 1 / p["drift_variance"], 1 / p["drift_fade"]
    u = p["rate"] * history["time"].to_numpy()
    failed = u[history["event"] == "failure"]

    def level(at):
        return (k + np.exp((failed[failed < at] - at) / tau).sum()) / (k - tau * np.expm1(-at / tau))

    exposure = sum(integrate.quad(level, a, b)[0] for a, b in zip(np.append(0, u), u, strict=False))
    return sum(np.log(p["rate"] * level(at)) for at in failed), len(failed), exposure
