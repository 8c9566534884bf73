"""Models with and without recorded retirement, on one footing.

A model without it takes retirements to say nothing of failures. Its full likelihood is then that of the
failures times that of the retirements alone. Taking that factor from the others gives the same ranking as
giving it to all, and no model has to be fitted twice.
"""

from collections.abc import Mapping
from dataclasses import replace

from ...errors import ModelError
from ...models.retirement.choice import Retirement
from ...process.model import Model, structure_of
from ..fit import Fit, fitted_of
from ..fitted import Fitted
from .candidates import Trials

_BARE = Model("constant")


def on_one_footing(
    outcomes: Mapping[str, Fit | Exception], trials: Trials
) -> tuple[dict[str, Fit | Exception], list[str]]:
    """The fits with log-likelihoods and counts of parameters that compare, for ranking only; and notes."""
    fits = {name: fit for name, outcome in outcomes.items() if (fit := _usable(outcome))}
    joint = {name: fit for name, fit in fits.items() if fit.structure.explains_retirements}
    if len(joint) in (0, len(fits)):
        return dict(outcomes), []
    alone = [_retirement_alone(fit.model) for fit in joint.values()]
    trials.add([_BARE, *alone])
    best, bare = (_usable(trials.outcomes[model]) for model in (trials.best(alone), _BARE))
    if not (best and bare):
        error = ModelError(
            "The retirements cannot be fitted alone, so it compares with no model without them."
        )
        return {**outcomes, **dict.fromkeys(joint, error)}, []
    loglik, n_params = best.loglik - bare.loglik, best.n_params - bare.n_params
    levelled = {
        name: Fit(
            replace(
                fit,
                loglik=fit.loglik - loglik,
                effective_params=fit.n_params - fit.structure.searched - n_params,
            )
        )
        for name, fit in joint.items()
    }
    note = (
        "Models of recorded retirement explain more events than the others. So that all compare, their rows "
        f"leave out what the retirements give alone: a log-likelihood of {loglik:.2f}, and {n_params:g} of "
        "the parameters. One that shares no frailty then ties with the same model without retirement."
    )
    return {**outcomes, **levelled}, [note]


def _retirement_alone(model: Model) -> Model:
    """Beside failures that are quick to fit, and that it shares nothing with."""
    structure = structure_of(model)
    assert structure.retirement
    own = {
        name: terms for name, terms in (model.vary or {}).items() if name in structure.names_of("retirement")
    }
    apart = Retirement(structure.retirement.baseline, structure.retirement.covariates)
    return replace(_BARE, retirement=apart, vary=own)


def _usable(outcome: Fit | Exception) -> Fitted | None:
    return fitted_of(outcome) if isinstance(outcome, Fit) and fitted_of(outcome).usable else None
