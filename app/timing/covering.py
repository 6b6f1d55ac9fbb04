"""Choosing who covers which rounds of an event, so that its target is firm in every one."""

from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any, Self

import numpy as np

from app.bandit.arrays import BoolArray, FloatArray, IntArray, Records, ratio, runs
from app.bandit.target import Deliveries, Promise, Target

TURN = np.dtype([("site", "i8"), ("first", "i8"), ("rounds", "i8")])
"""One site's unbroken part of an event."""

_MOST_SOLVED_EXACTLY, _SPARES = 20, 6
_MOST_STARTS = 16
_PASSES = 6
_WORTHWHILE = 0.25  # of a site's best round: what a round of its time is taken to cost


@dataclass(frozen=True)
class Offers:
    """What each site would deliver, by site and by the round of its call."""

    expected_kw: FloatArray
    sd_kw: FloatArray
    shared_sd_kw: FloatArray
    acceptance: FloatArray
    """By site, as is the next."""
    capacity_kw: FloatArray

    @property
    def rounds(self) -> int:
        return self.expected_kw.shape[1]

    @property
    def is_steady(self) -> BoolArray:
        """Whether calls leave each site about as able as it was, so that it can take a second turn."""
        return self.expected_kw.min(axis=1) >= 0.75 * self.expected_kw[:, 0]

    def with_stand_ins(self, target_kw: float, can_stand_in: FloatArray) -> Self:
        """Count a decline only as far as nobody could take its place. ``can_stand_in`` is in rounds, by site."""
        usable = np.arange(self.rounds) < can_stand_in[:, None]
        fleet_kw = self.acceptance @ (self.expected_kw * usable).mean(axis=1)
        replaced = 0.95 * np.clip(ratio(np.asarray(fleet_kw), np.asarray(target_kw)) - 1.3, 0, 1)
        return replace(self, acceptance=self.acceptance + (1 - self.acceptance) * replaced)


@dataclass(frozen=True)
class Room:
    """The turns that contracts allow."""

    shortest: IntArray
    """In rounds, by site."""
    longest: IntArray
    """By site and first round. 0 where it cannot start."""


class Cover:
    def __init__(self, offers: Offers, target_kw: float, confidence: float, rng: np.random.Generator) -> None:
        self._offers, self._target_kw, self._confidence = offers, target_kw, confidence
        kw, sd_kw, shared_sd_kw = (each.ravel() for each in (offers.expected_kw, offers.sd_kw, offers.shared_sd_kw))
        acceptance, capacity_kw = (np.repeat(each, offers.rounds) for each in (offers.acceptance, offers.capacity_kw))
        self._target = Target(target_kw, confidence, Deliveries(kw, sd_kw, shared_sd_kw, acceptance, capacity_kw), rng)

    def _cells(self, turns: Records) -> tuple[IntArray, IntArray]:
        """Return the round of the event and the offer for each round of each turn."""
        turns = np.sort(turns, order=["site", "first"])
        whose, nth = runs(np.zeros(len(turns), int), turns["rounds"])
        return turns["first"][whose] + nth, turns["site"][whose] * self._offers.rounds + nth

    def weakest(self, turns: Records, first: int = 0) -> Promise:
        """Return the promise of the weakest round from ``first`` on."""
        at, cells = self._cells(turns)
        promises = [self._target.promise(cells[at == t]) for t in range(first, self._offers.rounds)]
        return min(promises, key=lambda each: (-each.shortfall_kw, each.probability))

    @cached_property
    def _counted_kw(self) -> FloatArray:
        """What an offer adds to the firm total: its mean, less its share of the margin of a typical team."""
        offers, z = self._offers, max(0.0, NormalDist().inv_cdf(self._confidence))
        accepts, kw = offers.acceptance[:, None], offers.expected_kw
        mean, variance = accepts * kw, accepts * (np.minimum(offers.sd_kw, kw) ** 2 + (1 - accepts) * kw**2)
        team_sd = np.sqrt(np.maximum(variance, self._target_kw * variance.sum() / max(mean.sum(), 1e-9)))
        return np.maximum(0.2 * mean, mean - z * (accepts * offers.shared_sd_kw + ratio(variance, team_sd)))

    def _counted(self, turns: Records) -> FloatArray:
        at, cells = self._cells(turns)
        return np.bincount(at, self._counted_kw.ravel()[cells], self._offers.rounds).astype(float)

    def extend(self, booked: Records, sites: IntArray, room: Room, first: int = 0) -> Records:
        """Return the turns to add to those booked, at most one for each of ``sites``, which come best first.

        The chance constraint is made linear, solved, checked by simulation, and tightened where it fell short.
        """
        rounds, best = self._offers.rounds, (np.inf, np.empty(0, TURN))
        usable = room.longest.any(axis=1) & (self._counted_kw[sites].max(axis=1) > 0)
        sites, room = sites[usable], Room(room.shortest[usable], room.longest[usable])
        already, added = self._counted(booked), np.empty(0, TURN)
        need = np.where(np.arange(rounds) >= first, self._target_kw, 0.0)
        for attempt in range(_PASSES + 1):
            at, cells = self._cells(np.concatenate([booked, added]))
            lack = self._target_kw - np.array([self._target.firm_kw(cells[at == t]) for t in range(rounds)])
            lack[:first] = 0.0
            if (badness := lack.max() + lack.clip(0).mean()) < best[0] - 1e-9 * self._target_kw:
                best = badness, added
            have = already + self._counted(added)
            if lack.max() <= 0 or not len(sites) or attempt == _PASSES or (attempt and (have < 0.999 * need).any()):
                break
            if attempt or len(booked):
                need = np.where(
                    lack > 0, np.maximum(need, have + lack + 0.01 * self._target_kw), np.minimum(need, have)
                )
            added = self._solve(need - already, sites, room)
        return best[1]

    def _solve(self, need_kw: FloatArray, sites: IntArray, room: Room) -> Records:
        kw = self._counted_kw[sites]
        turns = _fill(need_kw, kw, room)
        if len(turns) <= _MOST_SOLVED_EXACTLY:  # among more, no one site matters enough to be placed with care
            unused = np.setdiff1d(np.arange(len(sites)), turns["site"])
            apt = unused[np.argsort(np.abs(kw[unused, 0] - need_kw.max() / 2), kind="stable")]
            pool = np.unique(np.concatenate([turns["site"], unused[:_SPARES], apt[:_SPARES]]))
            turns = _best_mix(need_kw, kw, np.unique(np.concatenate([turns, _choices(pool, kw, room)])), turns)
            _trim(turns, need_kw, kw, room)
        turns["site"] = sites[turns["site"]]
        return turns


def _fill(need_kw: FloatArray, kw: FloatArray, room: Room) -> Records:
    """Let each site in order take the turn that does most, and that includes the neediest round if it can."""
    rounds, turns = len(need_kw), []
    lack, nth = np.concatenate([need_kw, np.zeros(rounds)]), np.arange(rounds)
    windows = np.lib.stride_tricks.sliding_window_view(lack, rounds)[:rounds]  # by first round and round of the turn
    for site, longest in enumerate(room.longest):
        if (most := lack.max()) <= 0:
            break
        reach, neediest = longest.max(), lack.argmax()
        wanted, lengths = windows[:, :reach].clip(0), nth[:reach] + 1
        useful = np.cumsum(np.minimum(wanted, kw[site, :reach]) * wanted / most, axis=1)
        allowed = (lengths >= room.shortest[site]) & (lengths <= longest[:, None]) & (useful > 0)
        helps_most = allowed & (nth[:, None] <= neediest) & (nth[:, None] + lengths > neediest)
        if allowed.any():
            gain = useful - 0.1 * min(most, kw[site].max()) * lengths
            first, last = divmod(np.where(helps_most if helps_most.any() else allowed, gain, -np.inf).argmax(), reach)
            lack[first : first + last + 1] -= kw[site, : last + 1]
            turns.append((site, first, last + 1))
    return np.array(turns, TURN)


def _choices(pool: IntArray, kw: FloatArray, room: Room) -> Records:
    """Return the turns that the solver may pick from. Others are reached by trimming these."""
    rounds, turns = kw.shape[1], []
    for site in pool.tolist():
        starts, shortest = np.flatnonzero(room.longest[site]), room.shortest[site]
        fresh = int(np.argmin(np.append(kw[site] >= kw[site].max() / 2, False)))
        for first in starts[:: -(-rounds // _MOST_STARTS)].tolist():
            longest = room.longest[site, first]
            turns += [(site, first, np.clip(each, shortest, longest)) for each in (longest, longest // 2, fresh)]
    return np.array(turns, TURN)


def _best_mix(need_kw: FloatArray, kw: FloatArray, choices: Records, fallback: Records) -> Records:
    """Minimise the worst shortfall, then the total one, then the energy, time and calls that are asked for."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    rounds, count, unit_kw = len(need_kw), len(choices), need_kw.max()
    if not count or unit_kw <= 0:
        return fallback
    whose, nth = runs(np.zeros(count, int), choices["rounds"])
    gives = kw[choices["site"][whose], nth] / unit_kw
    covers = sparse.coo_array((np.minimum(gives, 1.0), (choices["first"][whose] + nth, whose)), (rounds, count))
    pool, row = np.unique(choices["site"], return_inverse=True)
    peak = kw[choices["site"]].max(axis=1) / unit_kw
    asked = np.bincount(whose, gives) + peak * (_WORTHWHILE * choices["rounds"] + 0.5)
    cost = np.minimum(asked, 5.0 * rounds) * (1 + 0.05 * row / len(pool))
    short, nothing = sparse.eye_array(rounds), sparse.coo_array((rounds, 1))
    blocks: Any = [
        [covers, short, nothing, nothing],
        [sparse.coo_array((np.ones(count), (row, np.arange(count)))), None, None, None],
        [None, short, sparse.coo_array(-np.ones((rounds, 1))), None],
    ]
    lower = np.concatenate([need_kw / unit_kw, np.full(len(pool) + rounds, -np.inf)])
    upper = np.concatenate([np.full(rounds, np.inf), np.ones(len(pool)), np.zeros(rounds)])
    costs = np.concatenate([cost, np.full(rounds, 50.0 * rounds), [200.0 * rounds]])
    # The unavoidable cost is taken off by a last variable, or the solver's relative gap would hide the rest.
    most = np.zeros(len(pool))
    np.maximum.at(most, row, np.bincount(whose, np.minimum(gives, 1.0)))
    unavoidable = (50.0 * rounds + 200.0) * max(0.0, need_kw.clip(0).sum() / unit_kw - most.sum())
    # Limited by nodes and not by time, so that the same facts give the same bookings on any machine.
    result = milp(
        np.append(costs, -unavoidable),
        integrality=(np.arange(len(costs) + 1) < count).astype(int),
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(sparse.block_array(blocks, format="csr"), lower, upper),
        options={"mip_rel_gap": 0.15, "node_limit": 1},
    )
    lack = (need_kw / unit_kw - covers @ (greedy := np.isin(choices, fallback))).clip(0)
    is_better = result.x is not None and result.fun + unavoidable < costs @ np.concatenate([greedy, lack, [lack.max()]])
    return choices[result.x[:count] > 0.5] if is_better and result.x is not None else fallback


def _trim(turns: Records, need_kw: FloatArray, kw: FloatArray, room: Room) -> None:
    """Shorten turns at either end for as long as no round lacks more for it."""

    def gives(site: int, first: int, rounds: int) -> FloatArray:
        return np.pad(kw[site, :rounds], (first, len(need_kw) - first - rounds))

    spare = sum(gives(*turn) for turn in turns.tolist()) - need_kw
    for at, (site, first, rounds) in enumerate(turns.tolist()):
        for later in (0, 1):
            while rounds > room.shortest[site] and rounds - 1 <= room.longest[site, first + later]:
                after = spare - gives(site, first, rounds) + gives(site, first + later, rounds - 1)
                if (after < np.minimum(spare, 0) - 1e-9).any():
                    break
                spare, first, rounds = after, first + later, rounds - 1
        turns[at] = site, first, rounds
