"""The part of the unit cube that linear constraints leave: how to find, sample and reach it."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from cglo_dist.arrays import Array, Mask

TOLERANCE = 1e-11  # in units of the cube, beyond rounding
FLAT = 1e-9  # a range so short is a hidden equality
NEWTON_STEPS = 12
MIXING = 8  # hit-and-run steps for each direction
LONGEST_PROGRAM = 5000  # nodes of branch and bound


class Polytope:
    """The points u of the unit cube with `lows <= rows @ u <= highs`.

    Attributes:
        rows: one for each constraint, of length 1, or 0 if it names only fixed variables.
        slack: by how much rounding may break each row.
        levels: the number of values of each coordinate, which lie at the centres of equal `cells`.
            It is 0 for a continuum.
        grids: the values, rising from 0 to 1, of each coordinate whose values are unevenly spaced.
        named, whole: the coordinates that some row names, and those of them that have levels.
        floor, roof: the lowest and the highest value of each coordinate.
    """

    def __init__(
        self,
        rows: Array,
        lows: Array,
        highs: Array,
        levels: Array,
        slack: Array,
        grids: Mapping[int, Array] | None = None,
    ) -> None:
        self.rows, self.lows, self.highs, self.levels = rows, lows, highs, levels.copy()
        self.grids = dict(grids or {})
        self.levels[[*self.grids]] = [len(grid) for grid in self.grids.values()]
        self.slack = slack + TOLERANCE
        self.named: Mask = np.asarray(rows.any(axis=0))
        self.whole: Mask = self.named & (self.levels > 0)
        self.cells = np.where(self.whole, 1.0 / np.maximum(levels, 1), 0.0)
        self.cells[[*self.grids]] = 0.0
        self.floor, self.roof = self.cells / 2, 1.0 - self.cells / 2

    def _misses(self, totals: Array) -> Array:
        return np.maximum(np.maximum(self.lows - totals, totals - self.highs), 0.0)

    def holds(self, units: Array) -> Mask:
        return np.asarray((self._misses(units @ self.rows.T) <= self.slack).all(axis=-1))

    # Linear programs, which are solved once.

    def _solve(self, cost: Array, kept: Any = slice(None), whole: bool = False) -> Array | None:
        """The point with the least cost under the `kept` rows, if there is any."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        even = self.cells > 0
        scale = np.where(even, self.cells, 1.0)  # so that a cell's number is the unknown
        rows, shift = self.rows[kept], self.rows[kept] @ self.floor
        sizes = np.abs(rows * scale).max(axis=1, initial=1e-9)
        ends = (self.lows[kept] - self.slack[kept], self.highs[kept] + self.slack[kept])
        picks, totals = self._picks() if whole else (np.zeros((0, len(scale))), np.zeros(0))
        more = (0, picks.shape[1] - len(scale))
        found = milp(
            np.pad(cost * scale, more),
            constraints=LinearConstraint(
                np.vstack([np.pad(rows * scale / sizes[:, None], ((0, 0), more)), picks]),
                *(np.r_[(end - shift) / sizes, totals] for end in ends),
            ),
            bounds=Bounds(0, np.pad(np.where(even, self.levels - 1, 1), more, constant_values=1)),
            integrality=np.pad(even, more, constant_values=True) * whole,
            options={"node_limit": LONGEST_PROGRAM},
        )
        return None if found.x is None else self.floor + scale * found.x[: len(scale)]

    def _picks(self) -> tuple[Array, Array]:
        """Equations that put each grid's coordinate at one place, with a binary unknown a place."""
        first = len(self.levels)
        rows = np.zeros((2 * len(self.grids), first + sum(map(len, self.grids.values()))))
        for number, (column, grid) in enumerate(self.grids.items()):
            rows[2 * number : 2 * number + 2, first : first + len(grid)] = np.ones_like(grid), grid
            rows[2 * number + 1, column], first = -1.0, first + len(grid)
        return rows, np.tile([1.0, 0.0], len(self.grids))

    @cached_property
    def anchor(self) -> Array | None:
        """One point of it, whole where it must be. None if there is none."""
        return self._solve(np.zeros(len(self.levels)), whole=True)

    def conflict(self) -> list[int]:
        """Of an empty polytope: rows that allow no point together, and none of which is spare."""
        kept = list(range(len(self.rows)))
        for row in list(kept):
            rest = [other for other in kept if other != row]
            if rest and self._solve(np.zeros(len(self.levels)), rest, whole=True) is None:
                kept = rest
        return kept

    @cached_property
    def interior(self) -> tuple[Array, Array]:
        """A point well inside, and orthonormal rows that span the directions in which it can move.

        Both come from the extremes of each row and coordinate, which also show hidden equalities.
        """
        axes = np.eye(len(self.levels))
        faces = np.vstack([self.rows, axes[self.named]])
        ends = np.array([[self._solve(sign * face) for sign in (1, -1)] for face in faces])
        flat = faces[np.einsum("ij,ij->i", ends[:, 1] - ends[:, 0], faces) < FLAT]
        _, sizes, turned = np.linalg.svd(np.vstack([flat, axes[~self.named], 0 * axes[:1]]))
        centre = self.nearest(ends.mean(axis=(0, 1))[None], self.named)[0]
        return centre, turned[np.count_nonzero(sizes > FLAT) :]

    # Moving in it.

    def _reach(self, units: Array, moves: Array) -> Array:
        """The multiple of each move that reaches the first face."""
        values = np.hstack([units @ self.rows.T, units])
        rates = np.hstack([moves @ self.rows.T, moves])
        ends = np.where(rates > 0, np.r_[self.highs, self.roof], np.r_[self.lows, self.floor])
        along = np.abs(rates) > FLAT * np.abs(moves).max(axis=1, keepdims=True)
        times = np.divide(ends - values, rates, out=np.full(rates.shape, np.inf), where=along)
        return np.maximum(times.min(axis=1), 0.0)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Nearly uniform points, by hit-and-run. They have yet to be rounded."""
        centre, directions = self.interior
        units = np.where(self.named, centre, rng.random((count, len(centre))))
        for _ in range(MIXING * len(directions)):
            moves = rng.standard_normal((count, len(directions))) @ directions
            back, forth = self._reach(units, -moves), self._reach(units, moves)
            units = units + (rng.random(count) * (back + forth) - back)[:, None] * moves
        return units

    def nearest(self, units: Array, free: Mask) -> Array:
        """The nearest points that differ only in `free` coordinates, for nearly all rows.

        The box is kept by clipping, so Newton's method needs only a multiplier for each row.
        """
        rows, diagonal = self.rows * free, np.eye(len(self.rows))
        floor, roof = np.where(free, self.floor, -np.inf), np.where(free, self.roof, np.inf)
        units, pulls = np.clip(units, floor, roof), np.zeros((len(units), len(rows)))
        for _ in range(NEWTON_STEPS):
            moved = units - pulls @ rows
            totals = np.clip(moved, floor, roof) @ self.rows.T
            targets = np.clip(totals + pulls, self.lows, self.highs)
            if np.abs(totals - targets).max() < 1e-15:
                break
            binding = (targets != totals + pulls) | (self.lows == self.highs)
            movable = rows * binding[:, :, None] * ((moved >= floor) & (moved <= roof))[:, None]
            system = movable @ movable.transpose(0, 2, 1) + diagonal * (~binding + 1e-10)[:, None]
            step = np.linalg.solve(system, (totals - targets)[..., None])[..., 0]
            pulls += step / np.maximum(np.abs(step @ rows).max(axis=1, keepdims=True), 1.0)
        return np.clip(units - pulls @ rows, floor, roof)

    def project(self, units: Array) -> Array:
        """Points of it near these, with whole values. A few may be left outside by rounding."""
        near = self.nearest(units, self.named)
        if (astray := ~self.holds(near)).any():
            centre, directions = self.interior
            moves = (near[astray] - centre) @ directions.T @ directions
            starts = np.where(self.named, centre, near[astray])
            near[astray] = starts + np.minimum(self._reach(starts, moves), 1.0)[:, None] * moves
        if self.whole.any():
            near = self._rounded(near)
        if self.whole.any() and (self.named & ~self.whole).any():
            near = self.nearest(near, self.named & ~self.whole)
        return np.clip(near, 0.0, 1.0)

    def _rounded(self, units: Array) -> Array:
        """To the nearest cells, then by the single steps that mend most, largest remainder first.

        Real variables can mend a row later, so theirs count for less.
        """
        levels, rows = self.levels[self.whole], self.rows[:, self.whole]
        wanted = self._along_grids(units[:, self.whole] * levels - 0.5, units[:, self.whole], True)
        places = np.clip(np.round(wanted), 0, levels - 1)
        totals = units @ self.rows.T + (self._at(places) - units[:, self.whole]) @ rows.T
        weights = np.where(self.rows[:, ~self.whole].any(axis=1), 1e-3, 1.0)
        effects, least = np.vstack([rows.T, rows.T]), 1e-7 / levels.max()
        for _ in range(2 * len(levels)):
            steps = np.hstack([self._at(places + way) - self._at(places) for way in (1, -1)])
            before = self._misses(totals) @ weights
            after = self._misses(totals[:, None] + steps[..., None] * effects) @ weights
            gains = before[:, None] - after
            gains[np.hstack([places == levels - 1, places == 0])] = 0.0
            best = np.argmax(gains + least / 4 * np.hstack([wanted - places, places - wanted]), 1)
            if not len(mended := np.flatnonzero(gains[np.arange(len(best)), best] > least)):
                break
            best = best[mended]
            places[mended, best % len(levels)] += np.where(best < len(levels), 1, -1)
            totals[mended] += steps[mended, best, None] * effects[best]
        rounded = units.copy()
        rounded[:, self.whole] = self._at(places)
        return rounded

    def _at(self, places: Array) -> Array:
        """The whole coordinates at these numbers of their levels."""
        return self._along_grids((places + 0.5) / self.levels[self.whole], places, False)

    def _along_grids(self, even: Array, given: Array, to_places: bool) -> Array:
        """`even`, with each grid's column converted from `given` instead."""
        for column, grid in self.grids.items():
            at, places = np.count_nonzero(self.whole[:column]), np.arange(len(grid))
            old, new = (grid, places) if to_places else (places, grid)
            even[:, at] = np.interp(given[:, at], old, new)
        return even
