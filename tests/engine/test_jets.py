"""The engine's own second derivatives, against those of JAX."""

import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxrel.engine.kernels.jets import Jet, Traced
from jaxrel.models.scope import own_settings

HASTY = {"xla_backend_optimization_level": 0}
# Each keeps positive numbers positive and small. The last few have no rule of their own.
STEPS = [
    lambda a, b: a + b,
    lambda a, b: a * b / (1 + a * b),
    lambda a, b: jnp.exp(a - b) / (1 + jnp.exp(a)),
    lambda a, b: jnp.log(1 + a) + jnp.sqrt(b),
    lambda a, b: jnp.where(a > b, jnp.tanh(a) ** 2, jax.lax.stop_gradient(a) * b),
    lambda a, b: jnp.stack([a, b, a * b])[1:].sum(),
    lambda a, b: jnp.tanh(a) ** b,
    lambda a, b: jnp.maximum(a, b) + jnp.floor(a),
    lambda a, b: jnp.cumsum(jnp.stack([a, b]))[(a > b).astype(int)],
]


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.permutations(STEPS), st.lists(st.integers(0, 20), min_size=18, max_size=18))
def test_jets_give_the_derivatives_of_jax(steps, picks):
    def function(*values):
        values = list(values)
        for step, first, second in zip(steps, picks[::2], picks[1::2], strict=True):
            values.append(step(values[first % len(values)], values[second % len(values)]))
        return sum(values[3:])

    def both_ways(point):
        seeds = [Jet.seed(value, at) for at, value in enumerate(point)]
        found, slope = Traced(function, *seeds)(*seeds), jax.jacfwd(lambda own: function(*own))
        keys = [(at,) for at in range(3)] + list(zip(*np.triu_indices(3), strict=True))
        expected = jnp.append(slope(point), jax.jacfwd(slope)(point)[np.triu_indices(3)])
        return jnp.stack([found.term(key) for key in keys]), expected

    with own_settings():
        found, expected = jax.jit(both_ways, compiler_options=HASTY)(np.array([0.7, 1.3, 0.4]))
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-14)


def test_a_jet_holds_no_term_that_is_always_zero():
    with own_settings():
        seeds = [Jet.seed(jnp.array(2.0), at) for at in range(3)]
        found = Traced(lambda a, b, c: a * b + c, *seeds)(*seeds)
    assert set(found.terms) == {(0,), (1,), (2,), (0, 1)}
