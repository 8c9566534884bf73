"""Dynamics, the calendar and the spline in plain Python: each intensity is integrated numerically."""

import numpy as np
import plain
from scipy import integrate, interpolate


def spline(knots, rates):
    """h, which is level from the last knot on."""
    last = knots[-1]
    curve = interpolate.BSpline(
        [0, 0, *knots, last + 1, last + 2, last + 3], [*rates, rates[-1], rates[-1]], 2
    )
    return lambda t: curve(np.minimum(t, last))


def season(p, year):
    """One wave."""
    half = complex(p.get("season_cos", 0), -p.get("season_sin", 0)) / 2
    return abs(1 + half * np.exp(2j * np.pi * year)) ** 2 / (1 + abs(half) ** 2)


def loglik(model, p, log, h, year=lambda system, time: 0.0, steps=()):
    """A part whose parameters are not in `p` is off. `steps` are pairs of a year and a ratio."""
    return sum(_of_one(model, p, rows, h, year, steps) for _, rows in log.groupby("system"))


def _of_one(model, p, rows, h, year, steps):
    variance, drift, fade = (
        p.get(name, 0.0) for name in ("frailty_variance", "drift_variance", "drift_fade")
    )
    share, delay = p.get("share", 0.0), p.get("delay", 1.0)
    system, time, total, times = plain.System(h), 0.0, 0.0, []
    # Failures count towards a level by the chance that they were no rework.
    failures, recent, expected, recently_expected = 0.0, 0.0, 0.0, 0.0

    def rates(t, state, row):
        age, expected, recent, recently_expected, _ = state
        now = year(row["system"], t)
        factor = np.exp(sum(p[f"coef_{name}"] * row[name] for name in model.covariates))
        factor *= np.prod([ratio for date, ratio in steps if now >= date])
        base = factor * season(p, now) * (h(age) - system.offset)
        level = base * (1 + variance * failures) / (1 + variance * expected)
        own = level * (1 + drift * recent) / (1 + drift * recently_expected)
        rework = sum(share / delay * np.exp((earlier - t) / delay) for earlier in times)
        fading = fade * level
        return [season(p, now), base, -fading * recent, level - fading * recently_expected, own + rework], own

    for row in rows.to_dict("records"):
        start = [system.age, expected, recent, recently_expected, 0.0]
        state = integrate.solve_ivp(
            lambda t, y, row=row: rates(t, y, row)[0], (time, row["time"]), start, rtol=1e-11, atol=1e-12
        ).y[:, -1]
        (system.age, expected, recent, recently_expected, exposure), time = state, row["time"]
        total -= exposure
        if row["event"] == "failure":
            (*_, intensity), own = rates(time, state, row)
            total += np.log(intensity)
            failures, recent, times = failures + own / intensity, recent + own / intensity, [*times, time]
        effect = {"failure": model.repair, "pm": model.pm}.get(row["event"], "minimal")
        system.maintain(effect, p, "_pm" * (row["event"] == "pm"))
    return total
