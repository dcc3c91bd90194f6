"""Joining the two DDS domains, each on its own interface."""

import socket
from xml.sax.saxutils import quoteattr

import psutil
from cyclonedds.core import DDSException
from cyclonedds.domain import Domain, DomainParticipant

from plantguard.adapters._ros2._config import GatewayFile, Side
from plantguard.config._section import BadKey, unknown, within
from plantguard.errors import OptionError

_MOST_PARTICIPANTS = 119  # On one host. A domain has ports for no more, and Nav2 alone may take 30.
_LARGEST_MESSAGE, _LARGEST_CLOUD = "64 kB", "32 MB"


class Member(DomainParticipant):
    """A participant that keeps its domain alive."""

    def __init__(self, number: int, settings: str) -> None:
        try:
            self._domain = Domain(number, settings)
            super().__init__(number)
        except DDSException as error:
            raise OptionError(f"cannot join the domain {number}: {error}") from None


def interfaces(file: GatewayFile) -> tuple[tuple[str, str], tuple[str, str]]:
    """The untrusted and the trusted one, each as its name and its address."""
    with within("trusted"):
        trusted = _interface(file.trusted.interface)
    if not file.untrusted:
        return trusted, trusted
    with within("untrusted"):
        untrusted = _interface(file.untrusted.interface)
    for what, same in (
        (f"the domain {file.trusted.domain}", file.trusted.domain == file.untrusted.domain),
        (f"the interface {trusted[0]}", trusted[0] == untrusted[0]),
    ):
        if same and not file.gateway.allow_shared_network:
            raise OptionError(
                f"trusted and untrusted are both on {what}, so anyone who can send a command could "
                "also reach the robot directly. Give each side its own. For a mere fence, leave "
                "out [untrusted], and for a trial, set gateway.allow_shared_network = true."
            )
    return untrusted, trusted


def join(file: GatewayFile) -> tuple[Member, Member]:
    """The untrusted and the trusted side."""
    outer, inner = zip((file.outside, file.trusted), interfaces(file), strict=True)
    largest = _LARGEST_CLOUD if file.sensors else _LARGEST_MESSAGE
    if file.trusted.domain == file.outside.domain:
        both = Member(file.trusted.domain, _settings([outer, inner], largest))
        return both, both
    untrusted = Member(file.outside.domain, _settings([outer], _LARGEST_MESSAGE))
    return untrusted, Member(file.trusted.domain, _settings([inner], largest))


def _interface(wanted: str) -> tuple[str, str]:
    known = [
        (name, entry.address)
        for name, entries in psutil.net_if_addrs().items()
        for entry in entries
        if entry.family == socket.AF_INET
    ]
    for name, address in known:
        if wanted.lower() in (name.lower(), address):
            return name.partition(":")[0], address  # An alias such as eth0:1 is still eth0.
    names = [text for pair in known for text in pair]
    raise BadKey(
        "interface", unknown(f"interface with an IPv4 address as {wanted!r}", wanted, names)
    )


def _settings(sides: list[tuple[Side, tuple[str, str]]], largest: str) -> str:
    """Cyclone's XML. It replaces any that the environment names.

    Vendor 1.15 is Fast DDS. From its version 3, which ROS 2 Kilted has, Cyclone takes its type
    information for invalid and drops the endpoint. Without that, types are matched by name.
    """
    addresses = dict.fromkeys(address for _, (_, address) in sides)
    local = [address for address in addresses if address.startswith("127.")]
    peers = dict.fromkeys([*local, *(peer for side, _ in sides for peer in side.peers)])
    multicast = any(
        address not in local if side.multicast is None else side.multicast
        for side, (_, address) in sides
    )
    bound = "".join(f"<NetworkInterface address={quoteattr(a)}/>" for a in addresses)
    return f"""
<CycloneDDS><Domain id="any">
  <General>
    <Interfaces>{bound}</Interfaces>
    <AllowMulticast>{"spdp" if multicast else "false"}</AllowMulticast>
  </General>
  <Discovery>
    <ParticipantIndex>auto</ParticipantIndex>
    <MaxAutoParticipantIndex>{_MOST_PARTICIPANTS}</MaxAutoParticipantIndex>
    <Peers>{"".join(f"<Peer address={quoteattr(peer)}/>" for peer in peers)}</Peers>
  </Discovery>
  <Compatibility><IgnoreTypeInformation>1.15</IgnoreTypeInformation></Compatibility>
  <Internal><MaxSampleSize>{largest}</MaxSampleSize></Internal>
  <Tracing><Verbosity>none</Verbosity></Tracing>
</Domain></CycloneDDS>"""
