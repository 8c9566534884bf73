"""Kernels that take Newton's turn and judge its peaks. They serve every model with as many parameters.

A call costs the host some microseconds for each array, so all that a slot holds is one row of one table.
"""

from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...models.protocol.arrays import Array
from ..solving.newton import Box, Climbers, Problems, Rules, begun, turn
from ..solving.verdict import Signs, Verdict, judge
from .seating import packed_places


class Size(NamedTuple):
    k: int
    slots: int
    tile: int  # slots that take their turn together; no fewer than a problem's rivals


class Slots(NamedTuple):
    climbers: Climbers
    problems: Problems
    capped: Any
    lanes: Any  # that the problem's systems take; 0 in an empty slot


def table_of(tree: Any, xp: Any = np) -> Any:
    """A row for each entry of the arrays' last axis."""
    return xp.concatenate([each.reshape(-1, each.shape[-1]) for each in jax.tree.leaves(tree)], dtype=float).T


def tree_of(table: Any, pattern: Any) -> Any:
    """The reverse. `pattern` has the same arrays for one slot."""
    leaves, tree = jax.tree.flatten(pattern)
    ends, columns = np.cumsum([each.size for each in leaves]), table.T
    parts = (
        columns[end - each.size : end].reshape(*each.shape[:-1], -1).astype(each.dtype)
        for each, end in zip(leaves, ends, strict=True)
    )
    return jax.tree.unflatten(tree, parts)


@cache
def _one_slot(k: int) -> Slots:
    z, whole = np.zeros((k, 1)), np.zeros(1, int)
    problems = Problems.of(Box(z, z, z), rivals=whole)
    return Slots(begun(problems, z), problems, np.stack([z > 0] * 2), whole)


def verdict_of(table: np.ndarray, signs: Signs) -> Verdict:
    """From what `judged` gave."""
    one = _one_slot(len(signs.linked))
    pattern = vars(judge(signs, one.climbers.now, one.problems.box, one.capped))
    return Verdict(*tree_of(table, list(pattern.values())))


def turned(size: Size, table: Array, rules: Array, sums: list[Array], penalty: Array) -> tuple[Array, ...]:
    """The table and rules after a turn; the points to measure; by slot the lanes still wanted; their sum.

    `rules` holds the `Rules`, and then the turn's number.
    """
    k, total, before = size.k, sum(sums) - penalty, tree_of(table, _one_slot(size.k))

    def moved(own: Array, sums: Array, rivals: Array, idle: Array) -> Array:
        slots: Slots = tree_of(own, _one_slot(k))
        measured = sums.T[0], sums.T[1 : 1 + k], sums.T[1 + k :].reshape(k, k, -1)
        problems, climbers = slots.problems._replace(rivals=rivals), slots.climbers._replace(done=idle)
        return table_of(turn(problems, Rules(*rules[:-1]), climbers, measured, rules[-1], jnp), jnp)

    idle, rivals = before.climbers.done | (before.lanes == 0), before.problems.rivals
    if size.tile == size.slots:
        new = moved(table, total, rivals, idle)
        table = table.at[:, : new.shape[1]].set(jnp.where(idle[:, None], table[:, : new.shape[1]], new))
    else:
        # Most turns are for a few stragglers, so a CPU passes over the slots that are done.
        places = packed_places(~idle, size.slots + size.tile + 1)
        live = (
            jnp.full(size.slots + size.tile + 1, size.slots)
            .at[places]
            .set(jnp.arange(size.slots), mode="drop")
        )

        def one(loop: Any) -> Any:
            at, table = loop
            own = jax.lax.dynamic_slice_in_dim(live, at, size.tile + 1)
            own, numbers = own[:-1], rivals.at[own].get(mode="fill", fill_value=size.slots)
            waiting = numbers[:-1] == numbers[-1]  # with a rival in the next tile
            new = moved(
                table[own],
                total[own],
                jnp.cumsum(jnp.diff(numbers[:-1], prepend=numbers[0]) > 0, dtype=int),
                waiting,
            )
            table = table.at[jnp.where(waiting, size.slots, own), : new.shape[1]].set(new, mode="drop")
            return at + jnp.count_nonzero(~waiting), table

        table = jax.lax.while_loop(lambda loop: live[loop[0]] < size.slots, one, (0, table))[1]
    after: Slots = tree_of(table, _one_slot(k))
    wanted = jnp.where(after.climbers.done, 0, after.lanes)
    return table, rules.at[-1].add(1), after.climbers.trial.T, wanted, wanted.sum()


def judged(size: Size, table: Array, signs: Signs) -> Array:
    slots: Slots = tree_of(table, _one_slot(size.k))
    return table_of(
        [*vars(judge(signs, slots.climbers.now, slots.problems.box, slots.capped, jnp)).values()], jnp
    )
