"""How often the checks of a record fire: on clean simulated logs, and on logs with a known fault.

python benchmarks/record_checks.py [logs of each kind]
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np

import jaxrel as jr

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from data.made_up import event_log, failure_ages, log_linear, power_law

END = 1000.0


def repaired(beta, kept):
    """Scaled to give roughly the wanted number of failures."""
    return lambda n, end: power_law(beta, (n / 2 + 0.5 if kept else n) ** beta, end), kept


CLEAN = {
    "improving": [
        *((partial(power_law, beta), 1.0) for beta in (0.3, 0.5, 0.7)),
        *((partial(log_linear, growth), 1.0) for growth in (-6, -3)),
    ],
    "constant rate": [(partial(power_law, 1), 1.0)],
    "wearing out": [
        *((partial(power_law, beta), 1.0) for beta in (1.5, 2, 3, 5, 8)),
        *((partial(log_linear, growth), 1.0) for growth in (3, 6)),
    ],
    "repairs that help": [repaired(*each) for each in ((3, 0), (5, 0), (3, 0.5), (3, 0.9), (4, 0.95))],
    "bursts": [repaired(0.6, 0)],
}


def fires(histories, ends, words="Check the record"):
    return any(words in note for note in jr.read(event_log(histories, ends)).notes)


def clean(rng, worlds):
    rate, kept = worlds[rng.integers(len(worlds))]
    systems, failures = rng.choice([1, 2, 5, 10, 30, 100]), rng.choice([1, 3, 8, 20])
    ends = rng.uniform(rng.choice([0.2, 1]) * END, END, systems)
    levels = rng.gamma(2, 0.5, systems) if kept == 1 and rng.random() < 0.4 else np.ones(systems)
    ages = [
        failure_ages(rng, rate(failures * z, END), end, kept) for z, end in zip(levels, ends, strict=True)
    ]
    return fires(ages, ends)


def faulty(rng, systems, failures):
    ages = [failure_ages(rng, power_law(1, failures, END), END) for _ in range(systems)]
    silent = [[age for age in each if n % 5 > 1 or age < 0.4 * END] for n, each in enumerate(ages)]
    late = [[age for age in each if age > 0.3 * END] for each in ages]
    return fires(silent, [END] * systems, "fell silent"), fires(late, [END] * systems, "far above")


if __name__ == "__main__":
    logs, rng = int(sys.argv[1]) if len(sys.argv) > 1 else 1000, np.random.default_rng(7)
    for name, worlds in CLEAN.items():
        print(f"clean, {name}: {np.mean([clean(rng, worlds) for _ in range(logs)]):.1%}")
    for size in ((5, 10), (10, 20), (50, 10)):
        silent, late = np.mean([faulty(rng, *size) for _ in range(logs // 5)], axis=0)
        print(f"{size[0]} systems with {size[1]} failures each: silent {silent:.0%}, late {late:.0%}")
