"""The likelihood in plain Python, from the definitions and with none of jaxrel's code."""

import numpy as np
from scipy import integrate, optimize, special, stats


def _weibull(eta, beta):
    return lambda t: (t / eta) ** beta, lambda t: beta / eta * (t / eta) ** (beta - 1)


def _exponential(alpha, beta):
    return lambda t: alpha * np.expm1(beta * t) / beta, lambda t: alpha * np.exp(beta * t)


def _bounded(alpha, beta):
    return lambda t: alpha * (t + beta * np.expm1(-t / beta)), lambda t: -alpha * np.expm1(-t / beta)


def _life(law):
    return lambda t: -law.logsf(t), lambda t: np.exp(law.logpdf(t) - law.logsf(t))


def _sum(first, second):
    return lambda t: first[0](t) + second[0](t), lambda t: first[1](t) + second[1](t)


def _change_point(eta, beta1, beta2, tau):
    first, second = _weibull(eta, beta1), _weibull(tau / (tau / eta) ** (beta1 / beta2), beta2)
    return lambda t: (first if t <= tau else second)[0](t), lambda t: (first if t <= tau else second)[1](t)


def curves(name, p):
    """H and h."""
    if name.startswith("piecewise"):
        edge = float(name.partition(":")[2])
        return (
            lambda t: p["rate1"] * min(t, edge) + p["rate2"] * max(t - edge, 0),
            lambda t: p["rate1"] if t <= edge else p["rate2"],
        )
    if name.startswith("change-point:"):
        return _change_point(p["eta"], p["beta1"], p["beta2"], float(name.partition(":")[2]))
    return {
        "constant": lambda: _weibull(1 / p["rate"], 1),
        "power-law": lambda: _weibull(p["eta"], p["beta"]),
        "log-linear": lambda: _exponential(p["alpha"], p["beta"]),
        "bounded": lambda: _bounded(p["alpha"], p["beta"]),
        "lognormal": lambda: _life(stats.lognorm(p["sigma"], scale=p["median"])),
        "gamma": lambda: _life(stats.gamma(p["shape"], scale=p["eta"])),
        "superposed-power-law": lambda: _sum(
            _weibull(p["eta1"], p["beta1"]), _weibull(p["eta2"], p["beta2"])
        ),
        "superposed-log-linear": lambda: _sum(
            _exponential(p["alpha1"], -p["beta1"]), _exponential(p["alpha2"], p["beta2"])
        ),
        "bathtub-bounded": lambda: _sum(_exponential(p["a"], -1 / p["b"]), _bounded(p["alpha"], p["beta"])),
        "change-point": lambda: _change_point(p["eta"], p["beta1"], p["beta2"], p["tau"]),
        "constant+power-law": lambda: _sum(_weibull(1 / p["rate1"], 1), _weibull(p["eta2"], p["beta2"])),
    }[name]()


SCALES = {
    "time": lambda u, gamma: 1.0,
    "usage": lambda u, gamma: u,
    "additive": lambda u, gamma: 1 - gamma + gamma * u,
    "power": lambda u, gamma: u**gamma,
    "exponential": lambda u, gamma: np.exp(gamma * u),
}


class System:
    """Keeps the list of pieces that an arithmetic reduction acts on."""

    def __init__(self, h):
        self.h, self.age, self.offset, self.speed, self.pieces = h, 0.0, 0.0, 1.0, []
        self.left = 0.0

    def level(self):
        return self.speed * self.h(self.age) - self.offset

    def maintain(self, effect, p, suffix):
        if effect in ("perfect", "geometric"):
            self.speed = 1.0 if effect == "perfect" else self.speed * p["speed" + suffix]
            self.age, self.offset, self.pieces = 0.0, 0.0, []
        elif effect in ("shifted", "least-intensity"):
            shift = p.get("shift" + suffix) or optimize.minimize_scalar(self.h, (0.1, 1.0), tol=1e-12).x
            gained = self.age - max(self.left, shift / p["rho" + suffix])
            self.age = self.left = self.age - p["rho" + suffix] * max(gained, 0)
            self.pieces = [self.age]
        elif effect != "minimal":
            before = self.age if effect.startswith("ara") else self.level()
            self.pieces.append(before - sum(self.pieces))
            memory = len(self.pieces) if effect.endswith("inf") else int(effect[3:])
            self.pieces[-memory:] = [(1 - p["rho" + suffix]) * piece for piece in self.pieces[-memory:]]
            if effect.startswith("ara"):
                self.age = sum(self.pieces)
            else:
                self.offset += before - sum(self.pieces)


def walk(model, p, history, first_rate=1.0):
    """Each row of one system, with its exposure and the intensity at its end."""
    cumulative, h = curves(model.baseline, p)
    system, time, usage, previous = System(h), 0.0, 0.0, first_rate
    for row in history.to_dict("records"):
        gap, used = row["time"] - time, row.get("usage", 0.0) - usage
        current = used / gap if gap else previous
        rates = {"current": current, "previous": previous, "new": usage / time if time else first_rate}
        pace = SCALES[model.scale](rates[model.rate_from], p.get("gamma"))
        factor = np.exp(sum(p[f"coef_{name}"] * row[name] for name in model.covariates))
        span = 0.0 if row["event"] == "start" and model.unobserved == "idle" else pace * gap
        exposure = (
            cumulative(system.age + system.speed * span) - cumulative(system.age) - system.offset * span
        )
        system.age += system.speed * span
        yield row, factor * exposure * (row["event"] != "start"), factor * pace * system.level()
        renewal = "perfect" if model.unobserved == "renewed" else "minimal"
        effect = {"failure": model.repair, "pm": model.pm, "start": renewal}.get(row["event"], "minimal")
        system.maintain(effect, p, "_pm" * (row["event"] == "pm"))
        time, usage, previous = row["time"], usage + used, current


def survival(model, p, failures, exposure):
    """ln E[Z ** failures * exp(-Z * exposure)], by numerical integration."""
    if model.frailty is None:
        return -exposure
    v = p["frailty_variance"]
    gamma = model.frailty == "gamma"
    law = stats.gamma(1 / v, scale=v) if gamma else stats.lognorm(np.log1p(v) ** 0.5, scale=(1 + v) ** -0.5)
    u = np.linspace(-40, 8, 20_001)
    terms = law.logpdf(np.exp(u)) + (failures + 1) * u - exposure * np.exp(u)
    return terms.max() + np.log(integrate.trapezoid(np.exp(terms - terms.max()), u))


def loglik(model, p, log):
    last = log.groupby("system").last()
    first_rate = last["usage"].sum() / last["time"].sum() if "usage" in log else 1.0
    total = 0.0
    for _, history in log.groupby("system"):
        rows = list(walk(model, p, history, first_rate))
        at_failures = [np.log(intensity) for row, _, intensity in rows if row["event"] == "failure"]
        total += sum(at_failures) + survival(model, p, len(at_failures), sum(row[1] for row in rows))
    return total


def count_loglik(model, p, counts):
    """`counts` may have `pm` rows, which share the covariates of the interval they fall in."""
    total = 0.0
    for _, history in counts.rename(columns={"stop": "time"}).groupby("system"):
        means, pending = [], 0.0
        for row, exposure, _ in walk(model, p, history):
            pending += exposure
            if row["event"] != "pm":
                means, pending = [*means, pending], 0.0
        seen = history["count"][history["event"] != "pm"].to_numpy()
        total += (special.xlogy(seen, means) - special.gammaln(seen + 1)).sum()
        total += survival(model, p, seen.sum(), sum(means))
    return total
