"""Cox regression written from the formulas, with a matrix of rows by failure ages; and simulated logs."""

import numpy as np
import pandas as pd


def simulated_log(seed, systems=40, frailty=0.5, rate=4.0, late=0.3, grain=None, fading=0.0):
    """Poisson given a gamma frailty. `load` changes at a reading, and `old` multiplies the rate by 1.5.

    With `fading`, the effect of `old` shrinks by that share over ages 0 to 100.
    """
    rng, rows = np.random.default_rng(seed), []
    for system in range(systems):
        entry, end = rng.uniform(0, 30) * (rng.random() < late), rng.uniform(60, 100)
        change, loads, old = rng.uniform(entry, end), rng.normal(size=2).round(2), int(rng.random() < 0.5)
        z = rng.gamma(1 / frailty, frailty) if frailty else 1.0
        ages = rng.uniform(entry, end, rng.poisson(8 * z * rate * (end - entry) / 100))
        chance = np.exp(0.3 * loads[(ages > change) * 1] + np.log(1.5) * old * (1 - fading * ages / 100)) / 8
        events = [(age, "failure") for age in ages[rng.random(len(ages)) < chance * (ages / 100) ** 0.3]]
        for age, event in sorted(
            [*[(entry, "start")] * int(entry > 0), (change, "reading"), *events, (end, "end")]
        ):
            rows.append((system, age, event, loads[int(age > change)], old, "abc"[system % 3]))
    log = pd.DataFrame(rows, columns=["system", "time", "event", "load", "old", "site"])
    if grain:
        log["time"] = np.ceil(log["time"] / grain) * grain
        log = log.drop_duplicates(["system", "time"], keep="first")
    return log.reset_index(drop=True)


def start_stop(log, kind="andersen-gill", pool_from=3):
    """A row for each interval at risk, with `failures` at its end and its failure `number`."""
    rows = []
    for _, own in log.groupby("system"):
        before, origin, seen = 0.0, 0.0, 0
        for at, row in enumerate(own.to_dict("records")):
            failed = row["event"] == "failure"
            if row["event"] == "start":
                origin = row["time"] if at == 0 else origin
            elif row["time"] > before:
                zero = origin * (kind == "pwp-gap")
                number = 1 if kind == "andersen-gill" else min(seen + 1, pool_from)
                times = {"start": round(before - zero, 9), "stop": round(row["time"] - zero, 9)}
                rows.append(row | times | {"failures": int(failed), "number": number})
            elif failed:
                rows[-1]["failures"] += 1
            before, origin, seen = row["time"], row["time"] if failed else origin, seen + failed
    return pd.DataFrame(rows)


def breslow(table, names, coefficients, strata=("number",)):
    """The log-likelihood, the information, and each system's score."""
    loglik, information, scores = 0.0, 0.0, pd.DataFrame(0.0, table.index, names)
    for _, own in table.groupby(list(strata)):
        x, failures = own[names].to_numpy(float), own["failures"].to_numpy()
        for age in own.loc[failures > 0, "stop"].unique():
            inside = ((own["start"] < age) & (age <= own["stop"])).to_numpy()
            now, predictor = (
                failures * (own["stop"] == age).to_numpy(),
                np.where(inside, x @ coefficients, -np.inf),
            )
            log_share = predictor - np.logaddexp.reduce(predictor)
            share = np.exp(log_share)
            centred = x - share @ x
            loglik += now[inside] @ log_share[inside]
            information += now.sum() * (centred.T * share) @ centred
            scores.loc[own.index] += centred * (now - now.sum() * share)[:, None]
    return loglik, information, scores.groupby(table["system"]).sum().to_numpy()
