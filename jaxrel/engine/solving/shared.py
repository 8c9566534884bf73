"""Maximise the likelihood of several processes whose systems share one frailty.

A system's log-likelihood is the sum of each process's log intensities, plus g(N, E): the frailty's log mean
at the failures and the exposure of all of them. With the pull -dg/dE held fixed, each process is a model of
its own, which the usual kernel differentiates. The terms that join them follow by the chain rule.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...models.parts.frailties import KnownFrailty
from ...models.protocol.arrays import Array
from ...models.structure import Structure
from ..kernels.curves import alone_frailty, frailty_at, pointwise
from ..kernels.penalty import penalty_at
from ..packing.extent import extent_of
from ..packing.packed import Packed
from ..packing.rows import Groups, Rows
from .climbing import climb
from .newton import Box, Peaks, Problems, Rules, taken
from .objective import Objective
from .search import Estimates
from .space import Space
from .starts import Constraints, region
from .verdict import Signs, judge


def log_mean_expansions(structure: Structure, shape: int, settings: Array, *points: Array) -> Array:
    """g, its gradient and its Hessian, in the exposure and the frailty's parameters. See `log_means`."""

    def log_mean(failures: Array, at: Array) -> Array:
        part, p = frailty_at(structure, settings, tuple(at[1:]))
        return part.log_mean(failures, at[0], p)

    def one(failures: Array, *own: Array) -> Array:
        at, slope = jnp.stack(own), jax.jacfwd(log_mean, 1)
        return jnp.hstack(
            [log_mean(failures, at), slope(failures, at), jax.jacfwd(slope, 1)(failures, at).ravel()]
        )

    return jax.vmap(one)(*points)


class Member(NamedTuple):
    """One of the processes. Its structure ends with the shared frailty."""

    structure: Structure
    rows: Rows
    constraints: Constraints
    start: np.ndarray  # as users see the parameters


class Found(NamedTuple):
    each: list[Estimates]
    loglik: float  # less any penalties
    cov: np.ndarray  # as users see the parameters: each member's own in turn, and then the frailty's


class Sharing:
    """The vector holds each member's own parameters in turn, and then the frailty's."""

    def __init__(self, members: Sequence[Member]) -> None:
        self.members, first = members, members[0]
        self.spaces = [Space.suited(m.structure, m.rows, m.constraints.pinned) for m in members]
        self._packed = [
            Packed(replace(m.structure, frailty=KnownFrailty()), replace(space.rows(m.rows), weight=None))
            for m, space in zip(members, self.spaces, strict=True)
        ]
        n = first.rows.n_systems
        self._whole, alone = Groups.equal(1, n), Groups.equal(n, 1)
        self._objectives = [Objective(packed, alone, local=True) for packed in self._packed]
        self._weight, self._failures = first.rows.weighted(np.ones(n)), sum(m.rows.failures for m in members)
        edges = np.cumsum([0, *(m.structure.coefficients.stop for m in members)])
        self._shared = edges[-1] + np.arange(len(first.structure.names_of("frailty")))
        self._own = [np.arange(*edges[at : at + 2]) for at in range(len(members))]
        self.places = [np.append(own, self._shared) for own in self._own]

    def _joined(self, by_member: Sequence[np.ndarray]) -> np.ndarray:
        whole = np.empty((self._shared[-1] + 1, *by_member[0].shape[1:]), by_member[0].dtype)
        for places, values in zip(self.places, by_member, strict=True):
            whole[places] = values
        return whole

    def _expansion(self, z: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log-likelihood, each system's gradient, and the Hessian."""
        weight, shared, n, k = self._weight, self._shared, len(self._weight), len(z)
        replays = [
            packed.replay(self._whole, np.append(z[own], 0.0)[:, None])
            for packed, own in zip(self._packed, self._own, strict=True)
        ]
        events, exposure = np.sum([(each.loglik, each.exposure) for each in replays], axis=0)
        frailty, q = alone_frailty(self.members[0].structure), 1 + len(shared)
        g = pointwise(log_mean_expansions, frailty, (), self._failures, exposure, *z[shared]).T
        slope, curve = g[1 : 1 + q], g[1 + q :].reshape(q, q, n) * weight
        scores, growth, hessian = np.zeros((k, n)), np.zeros((k, n)), np.zeros((k, k))
        for objective, own in zip(self._objectives, self._own, strict=True):
            _, gradient, second = objective(
                np.vstack([np.repeat(z[own, None], n, 1), -slope[0]]), np.arange(n)
            )
            scores[own], growth[own] = gradient[:-1], -second[:-1, -1]  # the latter of the exposure
            hessian[np.ix_(own, own)] = second[:-1, :-1] @ weight
        scores[shared] = slope[1:]
        hessian += (growth * curve[0, 0]) @ growth.T
        hessian[:, shared] = growth @ curve[0, 1:].T
        hessian[shared] = hessian[:, shared].T
        hessian[np.ix_(shared, shared)] = curve[1:, 1:].sum(axis=-1)
        return float(self.members[0].rows.weighted(events + g[0]).sum()), scores * weight, hessian

    def _evaluate(self, z: np.ndarray, _: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        value, scores, hessian = self._expansion(z[:, 0])
        gradient = scores.sum(axis=1)
        for member, places in zip(self.members, self.places, strict=True):
            if member.structure.is_penalised:
                penalty, k = penalty_at(member.structure, z[places])[:, 0], len(places)
                value, gradient[places] = value - penalty[0], gradient[places] - penalty[1 : 1 + k]
                hessian[np.ix_(places, places)] -= penalty[1 + k :].reshape(k, k)
        return np.array([value]), gradient[:, None], hessian[..., None]

    def _internal(self) -> np.ndarray:
        return self._joined(
            [s.internal(m.start[:, None]) for m, s in zip(self.members, self.spaces, strict=True)]
        )

    def _jacobian(self, z: np.ndarray) -> np.ndarray:
        jacobian = np.zeros((len(z), len(z)))
        for space, places in zip(self.spaces, self.places, strict=True):
            jacobian[np.ix_(places, places)] = space.jacobian(z[places])[..., 0]
        return jacobian

    def scores(self) -> np.ndarray:
        """Each system's weighted gradient at the members' starts, in the parameters that users see."""
        z = self._internal()
        return np.linalg.solve(self._jacobian(z).T, np.nan_to_num(self._expansion(z[:, 0])[1]))

    def maximised(self) -> Found:
        areas = [
            region(m.structure, packed.rows, extent_of(packed.rows, self._whole), m.constraints)
            for m, packed in zip(self.members, self._packed, strict=True)
        ]
        box = Box(*(self._joined(each) for each in zip(*(area.box for area in areas), strict=True)))
        capped = np.stack([self._joined([area.capped[side] for area in areas]) for side in (0, 1)])
        peak = climb(self._evaluate, self._internal(), Problems.of(box), Rules())
        signs = [Signs.of(m.structure) for m in self.members]
        linked, width = (
            self._joined([getattr(each, name) for each in signs]) for name in ("linked", "width")
        )
        never = np.zeros_like(linked)
        cov = judge(Signs(linked, width, never, never, never, 0.0), peak, box, capped).cov
        each = []
        for member, space, sign, area, places in zip(
            self.members, self.spaces, signs, areas, self.places, strict=True
        ):
            block = np.ix_(places, places)
            own = Peaks(
                peak.z[places], peak.value, peak.gradient[places], peak.hessian[block], peak.converged
            )
            verdict = replace(judge(sign, own, *taken((area.box, area.capped), [0])), cov=cov[block])
            each.append(Estimates(space, member.constraints, verdict))
        jacobian = self._jacobian(peak.z)
        return Found(each, float(peak.value[0]), jacobian @ cov[..., 0] @ jacobian.T)
