"""The compiled helper's TCP segmentation and coalescing, checked against scapy through a socket pair."""

import random
import socket
import struct

import pytest
from scapy.layers.inet import IP, TCP, UDP, IPOption_LSRR
from scapy.layers.inet6 import IPv6, IPv6ExtHdrSegmentRouting
from scapy.utils import checksum

from npc.hosts.compiled import native

VIRTIO = struct.Struct(
    "=BBHHHH"
)  # flags, kind of segments, header length, segment size, checksum start, offset
NETWORKS = {
    4: lambda: IP(src="10.0.1.1", dst="10.0.1.2", flags="DF"),
    6: lambda: IPv6(src="fd00::1", dst="fd00::2"),
}
DATA = random.Random(0).randbytes(5001)


@pytest.fixture
def tun():
    ours, kernel = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    with ours, kernel:
        yield ours.fileno(), kernel


def segment(version, start, end, flags="A", **fields):
    network = NETWORKS[version]()
    network.id = 1 + start // 1400
    options = [("Timestamp", (1, 2))]
    return (
        network
        / TCP(seq=(2**32 - 2000 + start) % 2**32, flags=flags, options=options, **fields)
        / DATA[start:end]
    )


def segments(version):
    return [
        bytes(segment(version, at, at + 1400, "PA" if at == 4200 else "A")) for at in range(0, 5001, 1400)
    ]


def as_from_the_kernel(packet, start):
    """With only the pseudo-header's sum in the checksum field, which is what the rest lacks of all ones."""
    return packet[: start + 16] + checksum(packet[start:]).to_bytes(2, "big") + packet[start + 18 :]


def written(tun, packets):
    assert native.write_packets(tun[0], packets) == 0
    messages = []
    try:
        while True:
            messages.append(tun[1].recv(70_000))
    except BlockingIOError:
        return messages


@pytest.mark.parametrize(("version", "kind", "start"), [(4, 1, 20), (6, 4, 40)])
def test_a_large_packet_is_cut_into_ordinary_segments_which_are_joined_again(tun, version, kind, start):
    header = VIRTIO.pack(1, kind, start + 32, 1400, start, 16)
    whole = bytes(segment(version, 0, 5001, "PA"))
    tun[1].send(header + as_from_the_kernel(whole, start))
    assert native.read_packets(tun[0], 10) == segments(version)

    (joined,) = written(tun, segments(version))
    assert joined[: VIRTIO.size + start + 16] == header + whole[: start + 16]
    # Finishing the checksum that was left to the kernel gives back the very packet.
    tun[1].send(VIRTIO.pack(1, 0, 0, 0, start, 16) + joined[VIRTIO.size :])
    assert native.read_packets(tun[0], 1) == [whole]


@pytest.mark.parametrize(
    ("network", "kind"),
    [
        (IP(src="10.0.1.1", dst="10.0.1.9", id=0, options=[IPOption_LSRR(routers=["10.0.1.2"])]), 1),
        (IPv6(src="fd00::1", dst="fd00::9") / IPv6ExtHdrSegmentRouting(addresses=["fd00::2", "fd00::9"]), 4),
    ],
    ids=["source route", "routing header"],
)
def test_segments_are_summed_for_their_final_destination(tun, network, kind):
    def tcp(start, end):
        final = NETWORKS[network.version]()
        return bytes(final / TCP(seq=start, flags="A") / DATA[start:end])[len(final) :]

    start = len(network)
    header = VIRTIO.pack(1, kind, start + 20, 1400, start, 16)
    tun[1].send(header + as_from_the_kernel(bytes(network) + tcp(0, 2000), start))
    assert [packet[start:] for packet in native.read_packets(tun[0], 10)] == [tcp(0, 1400), tcp(1400, 2000)]


@pytest.mark.parametrize(
    "second",
    [
        bytes(segment(4, 1401, 2801)),
        bytes(segment(4, 1400, 2801)),
        bytes(segment(4, 1400, 2800, sport=99)),
        bytes(segment(4, 1400, 2800, ack=1)),
        bytes(segment(4, 1400, 2800, "FA")),
        bytes(segment(4, 1400, 2800, chksum=1)),
        bytes(segment(4, 1400, 2800))[:-1],
        bytes(segment(6, 1400, 2800)),
        bytes(NETWORKS[4]() / UDP() / DATA[:1400]),
        b"x",
    ],
    ids=["gap", "longer", "port", "ack", "fin", "checksum", "short", "ipv6", "udp", "junk"],
)
def test_what_does_not_continue_the_stream_is_written_as_it_is(tun, second):
    packets = [segments(4)[0], second]
    assert written(tun, packets) == [bytes(VIRTIO.size) + packet for packet in packets]


def test_damaged_headers_are_survived(tun):
    chance, samples = random.Random(1), segments(4) + segments(6)
    for _ in range(3000):
        packet = bytearray(chance.choice(samples)[: chance.choice([1, 30, 61, 70, 1500])])
        packet[chance.randrange(min(len(packet), 72))] = chance.randrange(256)
        start, size = chance.choice([0, 20, 40, 1490, 65535]), chance.choice([0, 100, 65535])
        tun[1].send(VIRTIO.pack(chance.randrange(2), chance.randrange(5), 0, size, start, 16) + packet)
        assert sum(map(len, native.read_packets(tun[0], 1))) >= len(packet)
        assert written(tun, [bytes(packet)] * 2) == [bytes(VIRTIO.size) + packet] * 2
