"""Exact first and second derivatives in a few directions, without the terms that are always zero.

JAX's own forward mode carries every direction through every value. In a repair model most are zero: the
virtual age, for one, depends on rho alone. So a traced function is run again here on `Jet`s, which hold only
the derivatives that can differ from zero. An operation without a rule of its own goes through `jax.jvp`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations_with_replacement
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import ClosedJaxpr, Literal

from ...models.protocol.arrays import Array

Key: TypeAlias = tuple[int, ...]  # (i,) for a first derivative, and (i, j) with i <= j for a second

# Operations that are linear in all their real operands together, and smooth functions of one operand.
_LINEAR = {"broadcast_in_dim", "concatenate", "convert_element_type", "copy", "neg", "reduce_sum", "reshape"}
_LINEAR |= {"select_n", "slice", "split", "squeeze", "stack", "transpose", "unstack", "pad", "rev"}
_UNARY = {"exp", "expm1", "log", "log1p", "sqrt", "logistic", "tanh", "sin", "cos", "erf", "erfc", "lgamma"}
_UNARY |= {"abs", "integer_pow", "square"}
_FLAT = {"stop_gradient", "floor", "ceil", "round", "sign"}


@jax.tree_util.register_dataclass
@dataclass
class Jet:
    """A value, and those of its derivatives that may not be zero. Each has the value's shape."""

    value: Any
    terms: dict[Key, Any] = field(default_factory=dict)

    @staticmethod
    def seed(value: Array, direction: int) -> "Jet":
        return Jet(value, {(direction,): jnp.ones_like(value)})

    @property
    def directions(self) -> set[int]:
        return {at for key in self.terms for at in key}

    def term(self, key: Key) -> Array:
        return self.terms[key] if key in self.terms else jnp.zeros_like(self.value)

    def filled(self, directions: set[int]) -> "Jet":
        """With every term in these directions, as a loop needs of what it carries."""
        return Jet(self.value, {key: self.term(key) for key in _keys(directions)})


def _keys(directions: set[int]) -> list[Key]:
    return [key for order in (1, 2) for key in combinations_with_replacement(sorted(directions), order)]


def is_jet(node: Any) -> bool:
    return isinstance(node, Jet)


def values(tree: Any) -> Any:
    return jax.tree.map(lambda each: each.value if is_jet(each) else each, tree, is_leaf=is_jet)


def _leaves(tree: Any) -> list[Jet]:
    return [each if is_jet(each) else Jet(each) for each in jax.tree.leaves(tree, is_leaf=is_jet)]


class Traced:
    """`function`, traced once for arguments like these. Call it with jets in place of any of their arrays."""

    def __init__(self, function: Callable[..., Any], *args: Any) -> None:
        self._closed, shapes = jax.make_jaxpr(function, return_shape=True)(*values(args))
        self._outputs = jax.tree.structure(shapes)

    def __call__(self, *args: Any) -> Any:
        return jax.tree.unflatten(self._outputs, _run(self._closed, _leaves(args), _applied, Jet))

    def densely(self, *args: Any) -> Any:
        """The same through `jax.jvp` alone. That runs slower, but a long function compiles sooner."""
        function = partial(jax.core.eval_jaxpr, self._closed.jaxpr, self._closed.consts)
        return jax.tree.unflatten(self._outputs, _by_jvp(function, _leaves(args)))

    def carried(self, carry: Any, *others: Any) -> Any:
        """`carry` with every term that a loop can give it. It is the first argument, and the first result."""
        jets, tree = _leaves(carry), jax.tree.structure(carry, is_leaf=is_jet)
        reached, fixed = [each.directions for each in jets], [each.directions for each in _leaves(others)]
        while True:
            after = _run(self._closed, reached + fixed, _reached, lambda _: set())
            if all(new <= old for old, new in zip(reached, after, strict=False)):
                return jax.tree.unflatten(tree, map(Jet.filled, jets, reached))
            reached = [old | new for old, new in zip(reached, after, strict=False)]


def like(pattern: Any, tree: Any) -> Any:
    """The jets of `tree`, each with the terms of its place in `pattern`."""
    return jax.tree.map(lambda old, new: new.filled(old.directions), pattern, tree, is_leaf=is_jet)


def _run(closed: ClosedJaxpr, args: Sequence[Any], rule: Callable[..., Any], constant: Any) -> list[Any]:
    """Follow a traced function, with `rule(equation, operands)` in place of each operation."""
    jaxpr = closed.jaxpr
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*map(constant, closed.consts), *args], strict=True))

    def read(atom: Any) -> Any:
        return constant(atom.val) if isinstance(atom, Literal) else known[atom]

    for equation in _needed(jaxpr):
        operands = [read(atom) for atom in equation.invars]
        if equation.primitive.name in ("jit", "pjit"):
            results = _run(equation.params["jaxpr"], operands, rule, constant)
        else:
            results = rule(equation, operands)
        known.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _needed(jaxpr: Any) -> list[Any]:
    """The equations that lead to a result."""
    wanted, kept = {id(atom) for atom in jaxpr.outvars}, []
    for equation in reversed(jaxpr.eqns):
        if any(id(each) in wanted for each in equation.outvars):
            wanted.update(map(id, equation.invars))
            kept.append(equation)
    return kept[::-1]


def _is_real(atom: Any) -> bool:
    return jnp.issubdtype(atom.aval.dtype, jnp.floating)


def _reached(equation: Any, operands: list[set[int]]) -> list[set[int]]:
    directions = set() if equation.primitive.name in _FLAT else set().union(*operands)
    return [directions if _is_real(each) else set() for each in equation.outvars]


def _applied(equation: Any, operands: list[Jet]) -> list[Jet]:
    name, primitive = equation.primitive.name, equation.primitive

    def function(*args: Any) -> list[Array]:
        result = primitive.bind(*args, **primitive.get_bind_params(equation.params))
        return result if primitive.multiple_results else [result]

    if not any(_reached(equation, [each.directions for each in operands])):
        return [Jet(each) for each in function(*values(operands))]
    if name in _LINEAR:
        return _linear(function, operands, [_is_real(each) for each in equation.invars])
    if name not in _UNARY | _BINARY.keys():
        return _by_jvp(function, operands)
    (value,) = function(*values(operands))
    if name in _BINARY:
        terms = _BINARY[name](operands[0], operands[1], value)
    else:
        terms = _chained(operands[0], *_slope_and_curve(name, function, operands[0].value, value))
    spread = {
        k: t if jnp.shape(t) == value.shape else jnp.broadcast_to(t, value.shape) for k, t in terms.items()
    }
    return [Jet(value, spread)]


def _linear(function: Callable[..., list[Array]], operands: list[Jet], real: list[bool]) -> list[Jet]:
    results = [Jet(each) for each in function(*values(operands))]
    for key in sorted({key for each in operands for key in each.terms}):
        args = (each.term(key) if moves else each.value for each, moves in zip(operands, real, strict=True))
        for result, term in zip(results, function(*args), strict=True):
            result.terms[key] = term
    return results


def _sum(*parts: dict[Any, Any]) -> dict[Key, Any]:
    total: dict[Key, Any] = {}
    for part in parts:
        total |= {key: lax.add(total[key], term) if key in total else term for key, term in part.items()}
    return total


def _times(terms: dict[Key, Any], factor: Any) -> dict[Key, Any]:
    return {key: lax.mul(term, factor) for key, term in terms.items()}


def _slopes(terms: dict[Key, Any]) -> dict[int, Any]:
    return {key[0]: term for key, term in terms.items() if len(key) == 1}


def _crossed(a: dict[Key, Any], b: dict[Key, Any]) -> dict[Key, Any]:
    """The second derivatives of a product that come from the slopes of its two factors."""
    pairs = [(i, j, lax.mul(s, t)) for i, s in _slopes(a).items() for j, t in _slopes(b).items()]
    return _sum(*({(min(i, j), max(i, j)): lax.add(term, term) if i == j else term} for i, j, term in pairs))


def _product(a: Jet, b: Jet, value: Array) -> dict[Key, Any]:
    return _sum(_times(a.terms, b.value), _times(b.terms, a.value), _crossed(a.terms, b.terms))


def _quotient(a: Jet, b: Jet, value: Array) -> dict[Key, Any]:
    """From a = value * b, solved for the derivatives of the value."""
    inverse = lax.div(jnp.ones_like(b.value), b.value)
    terms = _times(_sum(a.terms, _times(b.terms, lax.neg(value))), inverse)
    return _sum(terms, _times(_crossed(terms, b.terms), lax.neg(inverse)))


_BINARY: dict[str, Callable[[Jet, Jet, Array], dict[Key, Any]]] = {
    "add": lambda a, b, _: _sum(a.terms, b.terms),
    "add_any": lambda a, b, _: _sum(a.terms, b.terms),
    "sub": lambda a, b, _: _sum(a.terms, {key: lax.neg(term) for key, term in b.terms.items()}),
    "mul": _product,
    "div": _quotient,
}


def _slope_and_curve(name: str, function: Callable[..., Any], at: Array, value: Array) -> tuple[Array, Array]:
    one = jnp.ones_like(at)
    if name == "exp":
        return value, value
    if name == "log":
        slope = lax.div(one, at)
        return slope, lax.neg(lax.mul(slope, slope))
    return jax.jvp(lambda x: jax.jvp(function, (x,), (one,))[1][0], (at,), (one,))


def _chained(inner: Jet, slope: Array, curve: Array) -> dict[Key, Any]:
    slopes = _slopes(inner.terms)
    pairs = combinations_with_replacement(sorted(slopes), 2)
    bent = {(i, j): lax.mul(lax.mul(curve, slopes[i]), slopes[j]) for i, j in pairs}
    return _sum(_times(inner.terms, slope), bent)


def _by_jvp(function: Callable[..., list[Array]], operands: list[Jet]) -> list[Jet]:
    """Forward over forward, for all pairs of directions at once."""
    moving = [at for at, each in enumerate(operands) if each.terms]
    pairs: list[Key] = [
        key for key in _keys(set().union(*(each.directions for each in operands))) if len(key) == 2
    ]

    def of_moving(own: list[Array]) -> list[Array]:
        given = dict(zip(moving, own, strict=True))
        return function(*(given.get(at, each.value) for at, each in enumerate(operands)))

    def along(first: list[Array], second: list[Array], both: list[Array]) -> Any:
        point = [operands[at].value for at in moving]
        sloped = lambda own, tangent: jax.jvp(of_moving, (own,), (tangent,))  # noqa: E731
        (value, slope), (_, curve) = jax.jvp(sloped, (point, first), (second, both))
        return value, [
            (s, c) if s.dtype != jax.dtypes.float0 else () for s, c in zip(slope, curve, strict=True)
        ]

    def stacked(part: slice) -> list[Array]:
        return [jnp.stack([operands[at].term(key[part]) for key in pairs]) for at in moving]

    found = jax.vmap(along, out_axes=(None, 0))(*map(stacked, (slice(1), slice(1, 2), slice(2))))
    results = []
    for value, terms in zip(*found, strict=True):
        results.append(Jet(value))
        for at, (i, j) in enumerate(pairs if terms else ()):
            results[-1].terms |= {(i, j): terms[1][at]} | ({(i,): terms[0][at]} if i == j else {})
    return results
