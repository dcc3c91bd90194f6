"""ROS topics on DDS, and what DDS does not say by itself: who is on them, and with what type."""

import re
from typing import Any

from cyclonedds.builtin import (
    BuiltinDataReader,
    BuiltinTopicDcpsPublication,
    BuiltinTopicDcpsSubscription,
)
from cyclonedds.core import DDSException, InstanceState
from cyclonedds.pub import DataWriter
from cyclonedds.qos import Policy, Qos
from cyclonedds.sub import DataReader
from cyclonedds.topic import Topic

from plantguard.adapters._ros2._domains import Member
from plantguard.adapters._ros2._messages import HASHES, TFMessage

UNREADABLE = object()
_NEWS_PER_LOOK = 4  # So that a flood of announcements cannot take the period.
_MOST_PEERS = 1000
_UNFIT = " that it can connect to: there is one, but its QoS or its DDS does not fit"


def _qos(kind: type, *policies: Any, depth: int = 1) -> Qos:
    """Keeping few messages is what makes a flood harmless: only the newest reach Python."""
    announced = Policy.Userdata(f"typehash=RIHS01_{HASHES[kind]};".encode())
    return Qos(*policies, Policy.History.KeepLast(depth), announced)


def encoded(message: Any) -> Any:
    """The message, encoded once and for all. A large one would otherwise take a whole period."""
    versions = {each: message.serialize(use_version_2=each) for each in (False, True)}
    message.serialize = lambda use_version_2=False, **_: versions[bool(use_version_2)]
    return message


def _ros_name(type_name: str) -> str:
    """`geometry_msgs/msg/Twist`. A peer may announce any text."""
    name = type_name[:100].replace("::dds_", "").removesuffix("_").replace("::", "/")
    return re.sub(r"[^A-Za-z0-9_/]", "?", name)


class Inlet:
    """By default it reads best-effort, and so hears both kinds of publisher.

    One that is latched also gets what was published before it started.
    """

    def __init__(
        self,
        member: Member,
        name: str,
        kind: Any,
        depth: int = 1,
        *,
        is_reliable: bool = False,
        is_latched: bool = False,
    ) -> None:
        self.name, self.kind, self.depth = name, kind, depth
        reliable, durability = Policy.Reliability.Reliable(0), Policy.Durability
        qos = _qos(
            kind,
            reliable if is_reliable or is_latched else Policy.Reliability.BestEffort,
            durability.TransientLocal if is_latched else durability.Volatile,
            depth=depth,
        )
        self._reader: Any = DataReader(member, Topic(member, f"rt{name}", kind), qos)

    def newest(self) -> Any:
        """None if nothing has come."""
        try:
            samples = self._reader.take(4)
        except Exception:  # Decoding fails in many ways on what a peer may send.
            return UNREADABLE
        # A peer that leaves gives a sample of another class.
        return next((s for s in reversed(samples) if isinstance(s, self.kind)), None)

    def waiting(self) -> list[Any]:
        """All that has come, the oldest first. What cannot be read is lost."""
        try:
            return [s for s in self._reader.take(self.depth) if isinstance(s, self.kind)]
        except Exception:  # As above.
            return []

    def connected(self) -> bool:
        return bool(self._reader.get_subscription_matched_status().current_count)


class Outlet:
    """It writes reliably, and so reaches both kinds of subscriber, but it never waits for one."""

    def __init__(self, member: Member, name: str, kind: Any) -> None:
        self.name, self.kind = name, kind
        qos = _qos(kind, Policy.Reliability.Reliable(max_blocking_time=0))
        self._writer: Any = DataWriter(member, Topic(member, f"rt{name}", kind), qos)

    def send(self, message: object) -> bool:
        try:
            self._writer.write(message)
        except DDSException:
            return False
        return True

    def connected(self) -> bool:
        return bool(self._writer.get_publication_matched_status().current_count)


class Watch:
    """The others' publishers and subscribers on some topics of one side."""

    def __init__(self, member: Member, side: str, ends: list[Inlet | Outlet]) -> None:
        self._side, self._ends, self._own = side, ends, member.guid
        self._names = {f"rt{end.name}" for end in ends}
        self._readers = {
            "publisher": BuiltinDataReader(member, BuiltinTopicDcpsPublication),
            "subscriber": BuiltinDataReader(member, BuiltinTopicDcpsSubscription),
        }
        self._peers: dict[Any, tuple[str, str, str]] = {}

    def look(self) -> None:
        for role, reader in self._readers.items():
            try:
                news = reader.take(_NEWS_PER_LOOK)
            except Exception:  # As for messages.
                continue
            for peer in news:
                if peer.sample_info.instance_state != InstanceState.Alive:
                    self._peers.pop(peer.key, None)
                elif (
                    peer.topic_name in self._names
                    and peer.participant_key != self._own
                    and len(self._peers) < _MOST_PEERS
                ):
                    self._peers[peer.key] = role, peer.topic_name[2:], _ros_name(peer.type_name)

    def problems(self) -> list[str]:
        found = []
        for end in self._ends:
            place, own = (
                f"{end.name} on the {self._side} side",
                _ros_name(end.kind.__idl_typename__),
            )
            role = "publisher" if isinstance(end, Inlet) else "subscriber"
            there = [(r, kind) for r, name, kind in self._peers.values() if name == end.name]
            kinds = {kind for r, kind in there if r == role}
            if wrong := sorted(kinds - {own}):
                found.append(f"{place} has a {role} of the type {wrong[0]}, and not {own}")
            elif not end.connected():
                found.append(f"{place} has no {role}" + _UNFIT * bool(kinds))
            publishers = sum(r == "publisher" for r, _ in there)
            is_shared = end.kind is TFMessage
            if self._side == "trusted" and not is_shared and publishers > isinstance(end, Inlet):
                harm = (
                    "so poses may be mixed" if isinstance(end, Inlet) else "which is not filtered"
                )
                found.append(f"{place} has another publisher, {harm}")
        return found
