"""`jaxrel fit --against`: test the fit against the same model with a simpler baseline."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .output import Answer, blocks_of, working

if TYPE_CHECKING:
    from ..inference.fit import Fit


def tested(answer: Answer, fit: "Fit", baseline: str, given: Mapping[str, Any], seed: int) -> Answer:
    """`given` holds the fit's `fixed`, `bounds` and `weights`. Those of its own baseline are left behind."""
    from ..inference.estimation import fit as fitted
    from ..inference.fit import fitted_of
    from ..inference.selection.nesting import lr_test
    from ..process.model import variant

    own = fitted_of(fit).structure.names_of("baseline")
    kept = {
        key: {name: v for name, v in given[key].items() if name not in own} for key in ("fixed", "bounds")
    }
    with working("Testing"):
        simpler = fitted(variant(fit.model, baseline=baseline), fit.fleet, weights=given["weights"], **kept)  # type: ignore[arg-type]
        test = lr_test(simpler, fit, seed=seed)
    figures = {"model": simpler.model.name} | {
        name: getattr(test, name) for name in ("statistic", "df", "p_value", "null")
    }
    words, blocks = f"Against {simpler.model.name}: {' '.join(blocks_of(test))}", answer.blocks
    assert blocks is not None
    return Answer(
        lambda: [*blocks(), words],
        lambda: {**answer.document(), "against": figures},
        lambda: answer.table().assign(p_value_against=test.p_value),
    )
