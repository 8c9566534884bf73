"""Each system's history as the fitted model sees it."""

import numpy as np
import pandas as pd

from ...engine.packing.packed import Packed
from ...events import NAMES
from ...ragged import running_sum
from ..fitted import Fitted
from .residuals import expected_by_row, failures_by_row, frailty_so_far, vectors_by_row


def history(fit: Fitted) -> pd.DataFrame:
    fit.check_usable()
    fleet, rows, structure = fit.fleet, fit.all_rows, fit.structure
    found, z = (
        Packed(structure, rows).follow(fit.process.z),
        vectors_by_row(structure, rows, fit.process.z[:, None]),
    )
    exposure, failures = found["exposure"], failures_by_row(rows)
    seen, exposed = running_sum(failures, rows.offsets) - failures, running_sum(exposure, rows.offsets)
    frailty = frailty_so_far(structure, rows, z, seen, np.maximum(exposed, 0))
    words = {code: word for word, code in NAMES.items()}
    return pd.DataFrame(
        {
            "system": fleet.systems.take(fleet.owner),
            "time": fleet.time,
            "event": pd.Series(fleet.kind).map(words),
            "virtual_age": found["age"],
            "virtual_age_after": found["age after"],
            "scale": running_sum(found["span"], rows.offsets),
            "intensity": found["intensity"] * frailty,
            "compensator": running_sum(expected_by_row(fit.process, rows), rows.offsets),
        }
    )
