"""How often each kind of 95% interval holds the true parameter, on simulated fleets.

python benchmarks/interval_coverage.py [--replicates 2000] [--folder DIR] [--sizes 20 100] [MODEL ...]

Finished cells are kept in the folder, so the same command resumes. With --one-by-one the same fleets go
through jaxrel.fit, Fit.confint and Fit.bootstrap: far slower, and a check on the batched shortcuts.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxrel as jr
from jaxrel.engine.packing.rows import Groups, Rows
from jaxrel.engine.simulating.fleets import simulate
from jaxrel.engine.solving.search import Estimates, Search
from jaxrel.engine.solving.space import logged
from jaxrel.engine.solving.starts import Constraints
from jaxrel.events import FAILURE
from jaxrel.inference.intervals.exact import beta_interval
from jaxrel.inference.resampling import percentiles
from jaxrel.inference.resampling.replicates import Replicates, judged
from jaxrel.inference.resampling.trials import trials
from jaxrel.process.binding import bind
from jaxrel.process.process import parameterised_of
from jaxrel.process.templates import Template
from jaxrel.ragged import offsets_of, running_sum
from jaxrel.results import normal_quantile

LEVEL, TAILS, END = 0.95, np.array([0.025, 0.975]), 100.0
METHODS = ("wald", "natural", "profile", "exact", "percentile", "bca", "bootstrap-t", "log-normal")
FAILURES_EACH = 5  # that a system has on average, under each of these
TRUTHS = {
    "power-law": (jr.Model(), {"eta": 45.0, "beta": 2.0}),
    "ara1": (jr.Model(repair="ara1"), {"eta": 34.6, "beta": 3.0, "rho": 0.7}),
    "ara-inf": (jr.Model(repair="ara-inf"), {"eta": 31.7, "beta": 2.5, "rho": 0.5}),
    "ara-inf-near-1": (jr.Model(repair="ara-inf"), {"eta": 24.0, "beta": 2.5, "rho": 0.85}),
    "ari1": (jr.Model(repair="ari1"), {"eta": 46.9, "beta": 3.0, "rho": 0.7}),
    "frailty": (jr.Model(frailty="gamma"), {"eta": 45.0, "beta": 2.0, "frailty_variance": 0.5}),
    "counts": (jr.Model(), {"eta": 45.0, "beta": 2.0}),
    "superposed-log-linear": (
        jr.Model("superposed-log-linear"),
        {"alpha1": 0.125, "beta1": 0.06, "alpha2": 0.001, "beta2": 0.05},
    ),
}
SIZES = (20, 100, 1000)
# Bootstrap replicates for each fleet, by size; 1 is the warp-speed method of `Cell.warp_speed`.
INNER = {20: 79, 100: 199, 1000: 1}
MOST_INNER = {"ari1": 79, "frailty": 79, "superposed-log-linear": 39}  # their refits are slow
ROWS_AT_ONCE = 400_000

Flags = dict[str, np.ndarray]  # by method: 1, 0 or NaN for each parameter and fleet


class Cell:
    """One true process at one size."""

    def __init__(self, name: str, failures: int, inner: int) -> None:
        model, params = TRUTHS[name]
        self.name, self.inner, self.process = name, inner, model.with_params(params)
        self.structure, self.truth = parameterised_of(self.process).structure, self.process.params.to_numpy()
        self.keywords: dict[str, Any] = {"systems": failures // FAILURES_EACH, "end": END}
        self.keywords |= {"intervals": 5} if name == "counts" else {}
        template = Template.built(**self.keywords)
        self.rows, self.design = (
            bind(self.structure, template.fleet).rows,
            template.design(False),
        )

    def draw(self, params: np.ndarray, seed: int, numbers: np.ndarray) -> Replicates:
        histories = simulate(
            self.structure, logged(self.structure, params), self.rows, self.design, seed, numbers
        )
        return Replicates.of(histories, [self.rows])

    def holds(self, ends: np.ndarray) -> np.ndarray:
        """`ends` is by side, parameter and fleet. Having no interval is a miss."""
        return (ends[0] <= self.truth[:, None]) & (self.truth[:, None] <= ends[1])

    def batched(self, replicates: int) -> tuple[Flags, np.ndarray]:
        """The flags of the usable fleets, and every fleet's status."""
        drawn = self.draw(self.truth, 0, np.arange(replicates))
        fits, wald, profile = trials(self.structure, drawn, self.truth, LEVEL)
        reach = normal_quantile(LEVEL) * fits.stderr
        flags = {
            "wald": wald,
            "profile": profile,
            "natural": self.holds(fits.params + np.stack([-reach, reach])),
        }
        if self.name == "power-law":
            flags["exact"] = self.exact(drawn)
        usable = np.flatnonzero(fits.verdict.usable)
        samples = list(self.nested(fits, usable)) if self.inner > 1 else self.warp_speed(fits, usable)
        flags = {method: each[:, usable] for method, each in flags.items()}
        for method in percentiles.METHODS:
            flags[method] = self.holds(np.array([[_ends(one, method) for one in own] for own in samples]).T)
        return flags, fits.status

    def exact(self, drawn: Replicates) -> np.ndarray:
        """Only beta has an exact interval."""
        rows = drawn.rows[0]
        logs = np.where(rows.kind == FAILURE, np.log(END / running_sum(rows.gap, rows.offsets)), 0.0)
        spread, failures = drawn.groups.reduce(rows.by_system(logs)), drawn.groups.reduce(rows.failures)
        lower, upper = beta_interval(spread, failures, TAILS[:, None])
        return np.stack([np.full(len(spread), np.nan), (lower <= self.truth[1]) & (self.truth[1] <= upper)])

    def refits(self, fits: Estimates, fleets: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Each fleet's usable bootstrap replicates: estimates, standard errors and influences."""
        size = max(1, ROWS_AT_ONCE // (self.inner * self.design.n_systems * (FAILURES_EACH + 1)))
        for own in np.array_split(fleets, -(-len(fleets) // size)):
            numbers = np.arange(self.inner)
            drawn = _joined([self.draw(fits.params[:, at], 1 + at, numbers) for at in own.tolist()])
            search = Search(self.structure, drawn.rows[0], Constraints())
            found = judged(
                search.warm(drawn.groups, np.repeat(fits.params[:, own], self.inner, axis=1)), drawn
            )
            values, errors, usable = found.params, np.nan_to_num(found.stderr), found.verdict.usable
            for place, at in enumerate(own):
                mine = place * self.inner + numbers
                influence = fits.cov[..., at] @ search.scores(drawn.groups.take(mine), fits.params[:, [at]])
                yield at, np.stack([values[:, mine], errors[:, mine], influence])[..., usable[mine]]

    def samples(self, fits: Estimates, at: int, replicates: np.ndarray) -> list[percentiles.Sample]:
        stderr = np.sqrt(np.abs(np.diag(fits.cov[..., at])))
        return [
            percentiles.Sample(fits.params[n, at], stderr[n], *replicates[:, n], positive)
            for n, positive in enumerate(self.structure.positive)
        ]

    def nested(self, fits: Estimates, fleets: np.ndarray) -> Iterator[list[percentiles.Sample]]:
        return (self.samples(fits, at, replicates) for at, replicates in self.refits(fits, fleets))

    def warp_speed(self, fits: Estimates, fleets: np.ndarray) -> list[list[percentiles.Sample]]:
        """One replicate a fleet. Each fleet borrows all the others' departures from their own estimates.

        Positive parameters depart by a factor, and their standard errors go with them.
        """
        positive = self.structure.positive[:, None]
        found = {at: one for at, one in self.refits(fits, fleets) if one.size}
        values, errors, influence = np.concatenate(list(found.values()), axis=-1)
        origins = fits.params[:, list(found)]

        def borrowed(estimate: np.ndarray) -> np.ndarray:
            factor = np.where(positive, estimate, 1.0) / np.where(positive, origins, 1.0)
            moved = np.where(positive, values * factor, values + estimate - origins)
            return np.stack([moved, errors * factor, influence / np.where(positive, origins, 1.0)])

        return [self.samples(fits, at, borrowed(fits.params[:, [at]])) for at in fleets]

    def one_by_one(self, replicates: int) -> tuple[Flags, np.ndarray]:
        fleets = (self.process.simulate(**self.keywords, replicate=at) for at in range(replicates))
        fits = [jr.fit(self.process.model, fleet) for fleet in fleets]
        ends: dict[str, list[pd.DataFrame]] = {method: [] for method in METHODS if method != "exact"}
        for at, fit in enumerate(fits):
            if fit.status not in ("unbounded", "failed"):
                bootstrap = fit.bootstrap(self.inner, seed=1 + at, progress=False)
                for method, found in ends.items():
                    found.append((bootstrap if method in percentiles.METHODS else fit).confint(LEVEL, method))
        flags = {method: self.holds(np.array(found).T) for method, found in ends.items()}
        return flags, np.array([fit.status for fit in fits])


def _ends(sample: percentiles.Sample, method: str) -> np.ndarray:
    return percentiles.interval(sample, method, TAILS) if len(sample.values) > 1 else np.full(2, np.nan)


def _joined(parts: list[Replicates]) -> Replicates:
    def joined(name: str) -> Any:
        return np.concatenate([getattr(part.rows[0], name) for part in parts])

    first: Rows = parts[0].rows[0]
    count = None if first.count is None else joined("count")
    rows = replace(
        first, offsets=offsets_of(joined("lengths")), gap=joined("gap"), kind=joined("kind"), count=count
    )
    sound = np.concatenate([part.sound for part in parts])
    return Replicates([rows], Groups.equal(len(sound), int(parts[0].groups.sizes[0])), sound)


def measured(name: str, failures: int, options: argparse.Namespace) -> pd.DataFrame:
    """A row for each parameter, in per cent."""
    inner = options.inner or min(INNER[failures], MOST_INNER.get(name, INNER[failures]))
    label = f"{name}-{failures}-{options.replicates}x{inner}" + "-one-by-one" * options.one_by_one
    path = options.folder / f"{label}.csv"
    if path.exists():
        return pd.read_csv(path)
    began, cell = time.process_time(), Cell(name, failures, inner)
    flags, status = (cell.one_by_one if options.one_by_one else cell.batched)(options.replicates)
    table = pd.DataFrame(
        {"model": name, "failures": failures, "parameter": cell.structure.names, "inner": inner}
    )
    table["unusable"] = 100 * np.isin(status, ["unbounded", "failed"]).mean()
    table["doubtful"] = 100 * np.isin(status, ["boundary", "unidentified"]).mean()
    for method in METHODS:
        table[method] = 100 * flags[method].mean(axis=1) if method in flags else np.nan
    table.to_csv(path.with_suffix(".draft"), index=False)
    path.with_suffix(".draft").replace(path)
    print(f"{label}: {time.process_time() - began:.0f} CPU-seconds", file=sys.stderr)
    return table


def markdown(table: pd.DataFrame) -> str:
    """A row for each cell, with the least and the greatest coverage among its parameters."""

    def span(values: pd.Series) -> str:
        ends = dict.fromkeys(f"{end:.1f}" for end in (values.min(), values.max()))
        return "-".join(ends) if values.notna().any() else ""

    by_cell = table.groupby(["failures", "model", "inner"], sort=False)
    cells = by_cell[["unusable", "doubtful", *METHODS]].agg(span)
    cells = cells.reset_index().sort_values("failures", kind="stable").astype(str)
    lines = [list(cells.columns), ["---"] * cells.shape[1], *cells.to_numpy().tolist()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("models", nargs="*", metavar="MODEL", help=", ".join(TRUTHS))
    parser.add_argument("--sizes", nargs="+", type=int, choices=SIZES, default=SIZES)
    parser.add_argument("--replicates", type=int, default=2000, help="fleets in each cell")
    parser.add_argument("--inner", type=int, help="bootstrap replicates for each fleet; 1 for warp speed")
    parser.add_argument("--folder", type=Path, default=Path("build", "coverage"))
    parser.add_argument("--one-by-one", action="store_true")
    options = parser.parse_args()
    if unknown := set(options.models) - set(TRUTHS):
        parser.error(f"no model is called {unknown.pop()}")
    options.folder.mkdir(parents=True, exist_ok=True)
    jr.enable_cache()
    warnings.simplefilter("ignore", jr.FitWarning)
    table = pd.concat(
        [measured(name, size, options) for size in options.sizes for name in options.models or TRUTHS]
    )
    print(table.round(1).to_string(index=False, na_rep=""), markdown(table), sep="\n\n")


if __name__ == "__main__":
    main()
