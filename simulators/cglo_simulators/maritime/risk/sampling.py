"""Which futures of the other ships a replication looks at: importance sampling of their events.

A safe route's risk comes mostly from a rare turn, by one of a few ships, at the wrong moment.
Waiting for that to be drawn would take thousands of replications. So each ship's possible events
are cut into *cells*, by time and kind, whose typical tracks are worked out once per scene. A
route is screened against them; ships out of reach are dropped, the dangerous cells are drawn
most often, and weights undo the preference. Screening needs to be only roughly right, since it
decides the variance and not the mean.

A *stratum* is a branch of the fleet either with or without an event, and a *row* one track drawn
from it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from cglo_dist.arrays import Array, Indices, Mask
from cglo_simulators.maritime.geo.geometry import Points, dot, integrate, nearest_on_segments
from cglo_simulators.maritime.risk.fleet import Choices, Fleet

TIME_CELLS = 8
TURN_CELLS = 8
OUT_OF_REACH = 6.0  # standard deviations: a risk of 1e-9
SHARED_ROWS = 16  # rows dealt out by need, on top of one for every stratum within reach
CORNER_CUT = 25.0  # metres of doubt, as screening sees the own ship at whole time steps only
UNIFORMS = 6  # per ship and replication

# Row j shifts its ship's uniforms by j times these, which spreads a stratum's rows evenly: over
# the two coordinates within a cell, giving way or not, caution and alertness.
_STRIDES = np.array([0.7548776662, 0.5698402910, 0.5, 0.6180339887, 0.4142135624])


@dataclass(frozen=True)
class Design:
    """The rows that every replication of one route draws."""

    branches: Indices
    ships: Indices
    eventful: Mask
    rank: Indices  # a row's number within its stratum
    size: Indices  # the rows of that stratum
    chance: Array  # the probability of that stratum
    proposal: Array  # (rows, cells): the probability of drawing each cell


class EventSampler:
    """The cells of a fleet's events, and the draws from them.

    A *blur* is the standard deviation of a ship's position, widened by what screening leaves out.

    Attributes:
        time_low, kind_low, kind_width, prior: By cell: its place in the unit square of events,
            and its probability.
        calm_tracks, calm_blur: By branch: the track if no event happens, and its blur.
        cell_tracks, cell_sharpness: The same for each cell's central event, with 1 / blur.
        cloud_centre, cloud_radius: By branch and time: a circle that holds all its cells.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        kind_edges = np.unique(np.append(np.linspace(0, fleet.turn_share, TURN_CELLS + 1), 1.0))
        self.time_low = np.repeat(np.arange(TIME_CELLS) / TIME_CELLS, len(kind_edges) - 1)
        self.kind_low = np.tile(kind_edges[:-1], TIME_CELLS)
        self.kind_width = np.tile(np.diff(kind_edges), TIME_CELLS)
        self.prior = self.kind_width / TIME_CELLS

        ships = fleet.ship_of
        noise = np.outer(
            np.maximum(fleet.along, fleet.across)[ships], np.linalg.norm(fleet.modes, axis=0)
        )
        self.calm_tracks = integrate(fleet.start[ships], fleet.velocities, fleet.grid)
        self.calm_blur = np.hypot(noise[:, 1:], CORNER_CUT)
        self.event_chance = (fleet.event_chance * fleet.under_way)[ships]
        self.radii = fleet.radii[ships, None]

        # Indexed by branch, time and cell, in single precision: screening is bound by memory.
        tracks, extent = self._cell_tracks()
        self.cell_tracks = np.ascontiguousarray(tracks, dtype=np.complex64)
        blur = np.hypot(self.calm_blur[..., None], extent[:, 1:] / 2)
        self.cell_sharpness = np.ascontiguousarray(1 / blur, dtype=np.float32)
        self.cloud_centre = tracks.mean(axis=-1)
        spread = np.abs(tracks - self.cloud_centre[..., None]) + extent
        self.cloud_radius = spread.max(axis=-1)[:, 1:] + OUT_OF_REACH * self.calm_blur

    def _cell_tracks(self) -> tuple[Points, Array]:
        """The track of each cell's central event, and how far the cell's others stray from it."""
        fleet = self.fleet
        always, kind = np.ones(len(self.prior), dtype=bool), self.kind_low + self.kind_width / 2
        first, central, last = (
            fleet.events(fleet.ship_of[:, None], always, self.time_low + share / TIME_CELLS, kind)
            for share in (0, 0.5, 1)
        )
        branches = np.arange(len(fleet.ship_of))[:, None]
        tracks, _ = fleet.disturbed(branches, central, fleet.clock)

        elapsed = np.maximum(fleet.grid[:, None] - first.seconds[:, None], 0.0)
        half_turn = ~central.stop * math.radians(fleet.behaviour.largest_turn) / TURN_CELLS
        change = np.where(central.stop, 1.0, np.abs(central.turn))
        timing = change * np.minimum(elapsed, (last.seconds - first.seconds)[:, None]) / 2
        extent = fleet.speed[fleet.ship_of, None, None] * (elapsed * half_turn + timing)
        return tracks.swapaxes(1, 2), extent

    def design(self, own: Points) -> Design:
        """Deal out rows for an own ship that is at `own` at the fleet's first time steps."""
        fleet, calm_score = self.fleet, self._screen_calm(own)
        threats, cell_score = self._screen_cells(own)
        # No cell is rated below the eventless track, which keeps the weighted risk below 1.
        danger = np.sqrt(ndtr(-np.minimum(cell_score, calm_score[threats, None])))
        danger = np.where(cell_score.min(axis=1, keepdims=True) < OUT_OF_REACH, danger, 0.0)
        appeal = self.prior * (danger + 0.01 * danger.max(axis=1, keepdims=True))

        near = np.flatnonzero(calm_score < OUT_OF_REACH)
        branches = np.concatenate([near, threats])
        eventful = np.arange(len(branches)) >= len(near)
        chance = np.where(eventful, self.event_chance[branches], 1 - self.event_chance[branches])
        chance *= fleet.branch_chance[branches]
        need = chance * np.concatenate([ndtr(-calm_score[near]), appeal.sum(axis=1)])
        # Rows come in pairs where they matter, one of which gives way at the default odds.
        pairs = np.rint(SHARED_ROWS / 2 * need / (need.sum() or 1.0)).astype(np.int64)
        sizes = np.maximum(2 * pairs, need > 0)

        strata = np.repeat(np.arange(len(branches)), sizes)
        proposal = np.vstack([np.tile(self.prior, (len(near), 1)), appeal])[strata]
        return Design(
            branches=branches[strata],
            ships=fleet.ship_of[branches[strata]],
            eventful=eventful[strata],
            rank=np.arange(len(strata)) - (np.cumsum(sizes) - sizes)[strata],
            size=sizes[strata],
            chance=chance[strata],
            proposal=proposal / proposal.sum(axis=1, keepdims=True),
        )

    def rough_risk(self, own: Points) -> float:
        """The risk by screening alone, in which no ship gives way to the own ship."""
        risks = (1 - self.event_chance) * ndtr(-self._screen_calm(own))
        threats, cell_score = self._screen_cells(own)
        risks[threats] += self.event_chance[threats] * (ndtr(-cell_score) @ self.prior)
        by_ship = np.bincount(self.fleet.ship_of, risks * self.fleet.branch_chance)
        return float(1 - np.prod(1 - np.minimum(by_ship, 1.0)))

    def _screen_calm(self, own: Points) -> Array:
        """Each eventless track's clearance, in blurs."""
        gaps = _distances(self.calm_tracks[:, : len(own)] - own) - self.radii
        return (gaps / self.calm_blur[:, : len(own) - 1]).min(axis=1)

    def _screen_cells(self, own: Points) -> tuple[Indices, Array]:
        """The branches that an event might bring near, and each cell's clearance in blurs."""
        steps = len(own) - 1
        gaps = _distances(self.cloud_centre[:, : steps + 1] - own) - self.cloud_radius[:, :steps]
        branch, step = np.nonzero((gaps < self.radii) & (self.event_chance[:, None] > 0))
        threats, first = np.unique(branch, return_index=True)
        single = own.astype(np.complex64)[:, None]
        starts = self.cell_tracks[branch, step] - single[step]
        ends = self.cell_tracks[branch, step + 1] - single[step + 1]
        nearest, _ = nearest_on_segments(starts, ends - starts)
        radius = self.radii[branch].astype(np.float32)
        scores = (np.sqrt(dot(nearest, nearest)) - radius) * self.cell_sharpness[branch, step]
        return threats, np.minimum.reduceat(scores, first, axis=0).astype(np.float64)

    def draw(self, design: Design, uniforms: Array) -> tuple[Choices, Array]:
        """The rows' choices and weights, from uniforms (replications, ships, UNIFORMS)."""
        uniforms = uniforms[:, design.ships]
        quantile = (design.rank + uniforms[..., 0]) / design.size
        rows, count = np.arange(len(design.ships)), len(self.prior)
        # Adding its number to each row's distribution function lets one search serve all rows.
        ladder = np.cumsum(design.proposal, axis=1) + rows[:, None]
        cells = np.searchsorted(ladder.ravel(), quantile + rows) - rows * count
        cells = np.clip(cells, 0, count - 1)
        weights = design.chance / design.size * self.prior[cells] / design.proposal[rows, cells]

        shifted = uniforms[..., 1:] + design.rank[:, None] * _STRIDES
        time, kind, *watch = np.moveaxis(shifted - np.floor(shifted), -1, 0)
        time = self.time_low[cells] + time / TIME_CELLS
        kind = self.kind_low[cells] + kind * self.kind_width[cells]
        return Choices(design.eventful, time, kind, *watch), weights


def _distances(offsets: Points) -> Array:
    """The least distance within each time step of relative tracks."""
    nearest, _ = nearest_on_segments(offsets[..., :-1], np.diff(offsets))
    return np.sqrt(dot(nearest, nearest))
