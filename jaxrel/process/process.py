"""`Process`: a model with numbers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..data.fleet import Fleet
from ..data.read import FleetLike, read
from ..engine.exchange import in_step, total
from ..errors import ModelError
from ..results import Result, check_whole
from .binding import bind_for_likelihood
from .covariates import at_zero, columns_of
from .parameterised import Parameterised
from .simulation import simulated
from .templates import Each, Schedule, Template, covariate_table

if TYPE_CHECKING:
    from .model import Model


@dataclass(frozen=True, eq=False, repr=False)
class Process(Result):
    """Get one from `Model.with_params` or `Fit.process`."""

    _process: Parameterised

    @property
    def model(self) -> "Model":
        return self._process.model

    @property
    def params(self) -> pd.Series:
        return self._process.params

    @property
    def least_intensity_age(self) -> float:
        """The age at which the baseline is lowest: 0 if it only rises, and infinity if it only falls."""
        return self._process.least_intensity_age

    @in_step
    def loglik(self, fleet: FleetLike) -> float:
        """The log-likelihood of these histories; minus infinity if the process cannot produce them."""
        process = self._process
        rows = bind_for_likelihood(process.structure, read(fleet), process.encoding).rows
        return float(total(process.replay(rows).loglik.sum(), rows.sharded))

    def simulate(
        self,
        systems: int | None = None,
        end: Each | None = None,
        *,
        failures: Each | None = None,
        start: Each | None = None,
        pm: Schedule | None = None,
        covariates: Mapping[str, Any] | pd.DataFrame | None = None,
        usage_rate: Each | None = None,
        intervals: int | Sequence[float] | None = None,
        like: FleetLike | None = None,
        seed: int = 0,
        replicate: int = 0,
    ) -> Fleet:
        """A simulated fleet, which depends on `seed` and `replicate` alone.

        Args:
            systems: How many; 1 by default.
            end, failures: Observation stops at this age, or at this failure, whichever comes first.
            start: The age at which observation begins.
            pm: The time between PMs, or a list of their ages, or a list of such lists, one a system.
            covariates: By column, constant in time. A numeric one that is left out is 0, with a note.
            usage_rate: Usage a unit of time.
            intervals: Report only counts: in this many equal intervals, or in those that end at these ages.
            like: In place of all the above, a log whose windows, PMs, usage and covariates are kept. A
                system that ends at a failure ends at the same count.

        Where it makes sense, a value is one for all systems or a sequence with one for each.
        """
        design: dict[str, Any] = {
            "systems": systems,
            "end": end,
            "failures": failures,
            "start": start,
            "pm": pm,
        }
        design |= {"covariates": covariates, "usage_rate": usage_rate, "intervals": intervals}
        if like is not None and any(value is not None for value in design.values()):
            raise ModelError(
                "`like` sets the whole design. Leave out the other keywords, or leave out `like`."
            )
        template, notes = Template.built(**design) if like is None else Template.observed(read(like)), []
        given = template.fleet.columns
        if like is None:
            self._process.check_needs_no_data()
        if like is None and (
            missing := [c for c in columns_of(self._process.structure.terms) if c not in given]
        ):
            values, note = at_zero(missing, self._process.structure.covariates)
            design["covariates"] = covariate_table(covariates, template.fleet.systems).assign(**values)
            template, notes = Template.built(**design), [note]
        seed, replicate = check_whole(seed, "seed", 0), check_whole(replicate, "replicate", 0)
        return simulated(self._process, template, seed, replicate, notes)

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        yield f"Process: {self.model.name}"
        yield self.params.to_frame("value")


def parameterised_of(process: Process) -> Parameterised:
    return process._process
