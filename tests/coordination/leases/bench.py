"""Lease agents joined by a scriptable link, with views that a test edits by hand."""

import heapq
import itertools
import random

import msgspec
import numpy as np

from coordination.leases.agent import LeaseAgent
from coordination.leases.notes import LeaseNote
from coordination.leases.settings import LeaseSettings
from coordination.leases.view import ChannelView
from dsp.grid import ChannelGrid

ROUND_S = 0.1
DECODER = msgspec.msgpack.Decoder(LeaseNote)


def plain_grid(count):
    return ChannelGrid.of(868e6 + 200e3 * np.arange(count), 200e3)


def free_view(count):
    return ChannelView(
        free=np.ones(count, bool),
        busy=np.zeros(count, bool),
        alarmed=np.zeros(count, bool),
        inferred_free=np.zeros(count, bool),
        reward_db=np.full(count, 5.0),
        age_s=np.zeros(count),
        occupancy=np.zeros(count),
        observed_s=np.full(count, 10.0),
        busy_for_s=np.zeros(count),
        band=np.zeros(count, int),
    )


class Bench:
    """`link(sender, receiver)` gives the delay of each copy of a note: [] loses it."""

    def __init__(self, edges, channels=1, *, nodes="", demand=1, drift=None, seed=0, **settings):
        self.grid = plain_grid(channels) if isinstance(channels, int) else channels
        self.names = sorted({*nodes, *itertools.chain(*edges)})
        self.random = random.Random(seed)
        self.settings = LeaseSettings(demand=demand, **settings)
        self.rates = {name: 1 + (drift or {}).get(name, 0) for name in self.names}
        self.link = lambda sender, receiver: [0]
        self.now_s, self.plan_id = 0.0, 0
        self.agents, self.boots, self.offsets, self.plans, self.sent = {}, {}, {}, {}, {}
        self.views = {name: free_view(len(self.grid)) for name in self.names}
        self.events = {name: [] for name in self.names}
        self._queue, self._order = [], itertools.count()
        self._overlap = np.array(list(map(self.grid.overlapping, self.grid.low_hz, self.grid.high_hz)))
        self.plan(edges)
        for name in self.names:
            self.start(name, first_start=True)

    def clock(self, name):
        return self.offsets[name] + self.now_s * self.rates[name]

    def start(self, name, first_start=False, offset_s=None):
        settings = self.agents[name].settings if name in self.agents else self.settings
        self.boots[name] = self.random.getrandbits(63)
        self.offsets[name] = self.random.uniform(-1e3, 1e6) if offset_s is None else offset_s
        self.agents[name] = LeaseAgent(
            name, self.boots[name], self.grid, self.clock(name), first_start=first_start, settings=settings
        )
        self.agents[name].set_neighbors(self.plan_id, self.plans[name], self.clock(name))

    def plan(self, edges, only=None):
        self.plan_id += 1
        for name in only or self.names:
            self.plans[name] = [other for edge in edges if name in edge for other in edge if other != name]
            if name in self.agents:
                self.agents[name].set_neighbors(self.plan_id, self.plans[name], self.clock(name))

    def only_free(self, name, *channels):
        self.views[name].free[:] = False
        self.views[name].free[list(channels)] = True

    def held(self, name):
        return [grant.channel for grant in self.agents[name].held(self.clock(name))]

    def shortfall(self, name):
        return self.agents[name].shortfall(self.clock(name))

    def losses(self, name):
        return [event.reason for event in self.events[name] if hasattr(event, "reason")]

    def conflicts(self):
        held = {name: self.held(name) for name in self.agents}
        around = {name: {name, *self.agents[name].edges_in_force(self.clock(name))} for name in self.agents}
        return [
            (a, b)
            for a, b in itertools.combinations(self.agents, 2)
            if around[a] & around[b] and any(self._overlap[i, j] for i in held[a] for j in held[b])
        ]

    def run(self, duration_s, until=lambda: False):
        """Fails on any conflict. Returns the time that passed before `until` was true, or None."""
        for index in range(round(duration_s / ROUND_S)):
            self.now_s += ROUND_S
            while self._queue and self._queue[0][0] <= self.now_s:
                _, _, sender, boot, receiver, note = heapq.heappop(self._queue)
                if receiver in self.agents:
                    self.agents[receiver].receive(sender, boot, note, self.clock(receiver))
            for name, agent in self.agents.items():
                self.sent[name] = msgspec.msgpack.encode(agent.step(self.views[name], self.clock(name)))
                self.events[name] += agent.take_events()
                self._broadcast(name, DECODER.decode(self.sent[name]))
            assert not self.conflicts(), f"conflict at {self.now_s:.1f} s"
            if until():
                return (index + 1) * ROUND_S
        return None

    def _broadcast(self, sender, note):
        for receiver in self.names:
            if sender in self.plans[receiver]:
                for delay_s in self.link(sender, receiver):
                    entry = (self.now_s + delay_s, next(self._order), sender, self.boots[sender])
                    heapq.heappush(self._queue, (*entry, receiver, note))
