"""`bandweave hub run`: answers the nodes, notices who has died, and publishes the view."""

import queue
import time
from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path

from msgspec.structs import replace

from coordination.network import wire
from coordination.network.hub_link import Arrival, HubServer
from coordination.network.plan import PROVISIONAL_PLAN_ID, Plan
from coordination.network.sockets import listen_host, wait_for_input
from coordination.network.wire import RefusedError
from sensor_node.clock import steady_s
from sensor_node.hub.admin import load_hub_keys
from sensor_node.hub.config import HubConfig
from sensor_node.hub.planning import Planner
from sensor_node.hub.presence import Presence
from sensor_node.hub.roster import Member, Roster, RosterFile
from sensor_node.hub_messages import Demand, Join, Orders, Refusal, Update, decode_from_node
from sensor_node.process import sole_user_of
from sensor_node.services import OperatorServices, Truth
from sensor_node.status import Event
from sensor_node.view import NetworkView, NodeView, Snapshot

DEAD_AFTER_S = 8.0
"""A node that is silent for this long is planned out, which lets its neighbours hold channels again."""

_TEND_EVERY_S = 0.2
_UPDATES_PER_S = 250  # from all nodes together; beyond that they are asked to report less often
_SAVE_EVERY_S = 2.0


class Hub:
    """Call `turn` again and again. `stack` closes it."""

    def __init__(self, stack: ExitStack, config: HubConfig, folder: Path, truth: Truth | None = None) -> None:
        stack.enter_context(sole_user_of(folder, "hub"))
        keys = load_hub_keys(folder)
        self._config, self.layout = config, config.layout(folder)
        self._grid_id = self.layout.grid_id()
        self._refused: Counter[str] = Counter()
        self._demands: queue.SimpleQueue[tuple[str, Demand]] = queue.SimpleQueue()
        self.view = NetworkView(
            "hub", lambda name, channels, duty: self._demands.put((name, Demand(channels, duty)))
        )
        self._roster_file, self._roster = RosterFile(folder), Roster()
        self._ids: dict[str, str] = {}
        self._presences: dict[str, Presence] = {}
        self._unsaved: dict[str, Member] = {}
        self._server = stack.enter_context(
            closing(HubServer(keys, listen_host(config.address), config.port, self._admits, self._refused))
        )
        self.port = self._server.port
        self.services = OperatorServices(
            stack, self.view, folder, config.history, config.web, config.mqtt, truth=truth
        )
        has_members = bool((self._roster_file.load() or Roster()).members)
        self.planner = stack.enter_context(
            closing(Planner(config, self.layout, folder, has_members=has_members))
        )
        self._dead = set(self.planner.last.dead)
        self._tended_s = self._saved_s = steady_s()
        self._reload_roster()
        self._tend(self._tended_s)

    def turn(self) -> None:
        wait_for_input(self._server.sockets, self._tended_s + _TEND_EVERY_S - steady_s())
        for arrival in self._server.receive():
            try:
                self._answer(arrival)
            except RefusedError as refusal:
                self._refuse(arrival, refusal.cause)
        if (now_s := steady_s()) - self._tended_s >= _TEND_EVERY_S:
            self._tend(now_s)

    def _admits(self, public_key: str) -> bool:
        if public_key in self._ids or public_key in self._roster.invitations:
            return True
        # An invitation may be newer than the last look at the file.
        return (
            self._roster_file.changed() and public_key in (self._roster_file.peek() or Roster()).invitations
        )

    def _answer(self, arrival: Arrival) -> None:
        message = decode_from_node(arrival.data)
        name = self._ids.get(arrival.public_key)
        if isinstance(message, Join):
            reply = self._enrol(arrival.public_key, message)
        elif name is not None:
            reply = self._follow(name, message, arrival.host)
        else:
            raise RefusedError("unknown_key")
        self._server.reply(arrival, wire.encode(reply))

    def _refuse(self, arrival: Arrival, cause: str) -> None:
        self._refused[cause] += 1
        cures = {
            "version": "The hub speaks another protocol version. Run the same bandweave on both.",
            "duplicate_id": "Another process is running with this node's id and key, "
            "perhaps from a copied card. "
            "Stop it, or let this machine join under another id with a fresh --state folder.",
        }
        if cause in cures:
            self._server.reply(arrival, wire.encode(Refusal(cause, cures[cause])))

    def _enrol(self, invitation_key: str, join: Join) -> Orders | Refusal:
        try:
            with self._roster_file.editing(self._roster) as roster:
                if invitation_key not in roster.invitations:
                    raise RefusedError("unknown_key")
                refusal = roster.admit(invitation_key, join, time.time())
        except OSError as error:
            refusal = Refusal(
                "disk", f"The hub cannot store its list of nodes ({error.strerror}). Mend its disk."
            )
        if refusal is not None:
            self._refused[refusal.cause] += 1
            return refusal
        self._announce(join.id, "node_joined", "Joined the network.")
        every_band = list(range(self.layout.band_count))
        return Orders(Plan(PROVISIONAL_PLAN_ID, self.layout, every_band, [], self._config.planning.patrol))

    def _follow(self, name: str, update: Update, host: str) -> Orders:
        now_s, presence, recorder = steady_s(), self._presences[name], self.services.recorder
        presence.take(update, self.layout, self._grid_id, now_s)
        if name in self._dead:
            self._dead.remove(name)
            self.planner.request(now_s)
            self._announce(name, "node_returned", "Is back in the plan.")
        member = self._roster.members[name]
        if (update.registration, host) != (member.registration, member.host):
            self._roster.members[name] = self._unsaved[name] = Member(
                member.public_key, update.registration, host
            )
            self.planner.request(now_s)
        self.view.add_events(replace(event, node=name) for event in update.events)
        if recorder and update.history:
            recorder.merge(name, update.history)
        plan = self.planner.plans.get(name)
        if presence.status is not None:
            self.planner.outbid(presence.status.plan_id, now_s)
            plan = None if plan is None or plan.plan_id <= presence.status.plan_id else plan
        interval_s = min(max(len(self._presences) / _UPDATES_PER_S, 0.5), 2.0)
        return Orders(plan, interval_s, recorder.cursor_for(name) if recorder else None, presence.demand)

    def _tend(self, now_s: float) -> None:
        # If the hub itself was paused, the silence was its own.
        paused = now_s - self._tended_s > DEAD_AFTER_S / 4
        self._tended_s = now_s
        if self._unsaved and now_s - self._saved_s >= _SAVE_EVERY_S:
            self._save_members(now_s)
        if self._roster_file.changed():
            self._reload_roster()
        while not self._demands.empty():
            name, demand = self._demands.get()
            if name in self._presences:
                self._presences[name].demand = demand
        for name, presence in self._presences.items():
            if paused:
                presence.heard_s = now_s
            if now_s - presence.heard_s > DEAD_AFTER_S and name not in self._dead:
                self._dead.add(name)
                self.planner.request(now_s)
                self._announce(name, "node_dropped", "Is silent, and was left out of the plan.")
        self.planner.tend(self._roster.members, self._dead, now_s)
        nodes = {name: self._node_view(name, member) for name, member in sorted(self._roster.members.items())}
        self.view.snapshot = Snapshot(
            self.layout, nodes, self.planner.last.plan_id, dict(self._refused), self.services.history_fault
        )

    def _save_members(self, now_s: float) -> None:
        self._saved_s = now_s
        try:
            with self._roster_file.editing(self._roster) as roster:
                roster.update(self._unsaved)
        except OSError:
            self._saved_s += 60  # the nodes tell these details again after a restart, so nothing is lost
        else:
            self._unsaved.clear()

    def _reload_roster(self) -> None:
        now_s = steady_s()
        self._roster = self._roster_file.load() or self._roster
        self._roster.update(self._unsaved)
        earlier, self._ids = (
            self._ids,
            {member.public_key: name for name, member in self._roster.members.items()},
        )
        for _, name in earlier.items() - self._ids.items():
            del self._presences[name]
            self._announce(name, "node_removed", "Was removed from the network.")
        if earlier.keys() - self._ids.keys():
            self._server.cut_connections()
        for _, name in self._ids.items() - earlier.items():
            self._presences[name] = Presence(now_s)
        self._dead &= self._presences.keys()
        if earlier != self._ids:
            self.planner.request(now_s)

    def _node_view(self, name: str, member: Member) -> NodeView:
        presence, plan, position = (
            self._presences[name],
            self.planner.plans.get(name),
            member.registration.position,
        )
        x_m, y_m = self.planner.positions_m.get(name, (None, None))
        neighbors, bands = (
            (tuple(each.id for each in plan.neighbors), tuple(plan.bands)) if plan else ((), ())
        )
        return NodeView(
            name, x_m, y_m, position.lat, position.lon, neighbors, bands, presence.status, presence.status_s
        )

    def _announce(self, name: str, kind: str, message: str) -> None:
        self.services.announce([Event(name, max(time.time(), 0.0), kind, message)])
