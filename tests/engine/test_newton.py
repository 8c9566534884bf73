"""Which starts the solver gives up on, for a curve whose peaks are known."""

import numpy as np
import pytest

from jaxrel.engine.solving.climbing import climb
from jaxrel.engine.solving.newton import Box, Problems, Rules


def climbed(starts, bumps, **options):
    """The curve is a sum of Cauchy bumps: (height, centre), each 0.3 wide. The starts are rivals."""
    height, centre = np.array(bumps, float).T[..., None]

    def evaluate(z, _):
        u = (z - centre) / 0.3
        terms = 1 / (1 + u**2), -2 * u / 0.3 / (1 + u**2) ** 2, (6 * u**2 - 2) / 0.09 / (1 + u**2) ** 3
        value, slope, curve = ((height * term).sum(axis=0) for term in terms)
        return value, slope[None], curve[None, None]

    z = np.array([starts], float)
    box = Box(np.zeros_like(z), np.full_like(z, 20.0), np.ones_like(z))
    return climb(
        evaluate, z, Problems.of(box, held=True, rivals=np.zeros(len(starts), int)), Rules(**options)
    )


def test_a_start_that_only_trails_towards_a_peak_is_dropped():
    assert climbed([1, 15], [(100, 1)]).value == pytest.approx([100, 100])
    assert climbed([1, 15], [(100, 1)], hopeless=24).value == pytest.approx([100, -np.inf])


def test_a_start_far_behind_is_kept_while_it_leads_elsewhere():
    assert climbed([1, 12], [(100, 1), (500, 18)], hopeless=24).z[0] == pytest.approx([1, 18], abs=1e-3)


def test_a_peak_on_a_limit_puts_no_start_out():
    assert climbed([0, 15], [(500, 0), (100, 10)], hopeless=24).z[0, 1] == pytest.approx(10, abs=1e-3)
