"""Models with and without recorded retirement, on one footing.

A model without it takes retirements to say nothing of failures. Its full likelihood is then that of the
failures times that of the retirements alone. Taking that factor from the others gives the same ranking as
giving it to all, and no model has to be fitted twice.
"""

from collections.abc import Mapping
from dataclasses import replace

from ...models.retirement.choice import Retirement
from ...process.model import Model, structure_of
from ..fit import Fit, fitted_of
from ..fitted import Fitted
from .candidates import Trials

_BARE = Model("constant")


def on_one_footing(fits: Mapping[str, Fitted], trials: Trials) -> tuple[dict[str, Fitted], list[str]]:
    """The fits with log-likelihoods and counts of parameters that compare, for ranking only; and notes."""
    joint = {name: fit for name, fit in fits.items() if fit.structure.explains_retirements and fit.usable}
    if not joint or all(fit.structure.explains_retirements for fit in fits.values()):
        return dict(fits), []
    alone = [_retirement_alone(fit.model) for fit in joint.values()]
    trials.add([_BARE, *alone])
    best, bare = (_fitted(trials.outcomes[model]) for model in (trials.best(alone), _BARE))
    loglik, n_params = best.loglik - bare.loglik, best.n_params - bare.n_params
    levelled = {
        name: replace(
            fit, loglik=fit.loglik - loglik, effective_params=fit.n_params - fit.structure.searched - n_params
        )
        for name, fit in joint.items()
    }
    note = (
        "Models of recorded retirement explain more events than the others. So that all compare, their rows "
        f"leave out what the retirements give alone: a log-likelihood of {loglik:.2f}, and {n_params:g} of "
        "the parameters. One that shares no frailty then ties with the same model without retirement."
    )
    return {**fits, **levelled}, [note]


def _retirement_alone(model: Model) -> Model:
    """Beside failures that are quick to fit, and that it shares nothing with."""
    structure = structure_of(model)
    assert structure.retirement
    own = {
        name: terms for name, terms in (model.vary or {}).items() if name in structure.names_of("retirement")
    }
    apart = Retirement(structure.retirement.baseline, structure.retirement.covariates)
    return replace(_BARE, retirement=apart, vary=own)


def _fitted(outcome: Fit | Exception) -> Fitted:
    if isinstance(outcome, Exception):
        raise outcome
    fitted_of(outcome).check_usable()
    return fitted_of(outcome)
