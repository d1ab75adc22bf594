"""`npc trace` on captures of real agents' frames, from which the test removes some."""

import functools
import gzip
import json
import random
import subprocess

import pytest
from click.testing import CliRunner
from scapy.layers.inet import IP, UDP
from scapy.utils import RawPcapReader

from npc._capture.explain import _packet_text
from npc._capture.pcap import ETHERNET, file_header, record
from npc._capture.read import read_frames
from npc._cli.trace import command
from npc.coding import InputError
from npc.protocol._ethernet import PATH_MAC, ethernet, host_mac
from npc.protocol._wire import SYMBOL, digest_of
from npc.protocol.layers import NPC, Data, Kind, Protection, Symbol
from support.simulation import Simulation


@functools.cache
def simulated(**options):
    """The simulation, and the frames from site A as (path, time, Ethernet frame)."""
    simulation = Simulation(**options)
    simulation.frames.clear()
    simulation.run(0.04)  # probes, which show where each connection starts
    simulation.traffic(0.02, rate=700, senders=[host for host in simulation.plan.hosts if host[0] == "a"])
    simulation.run(0.06)
    return simulation, [
        (path, time, ethernet(PATH_MAC, host_mac(0, int(host[1:]))) + frame)
        for host, path, time, frame in simulation.frames
        if host[0] == "a"
    ]


def write(directory, frames):
    for number in {path for path, _, _ in frames}:
        records = [record(int(time * 1e9), frame) for path, time, frame in frames if path == number]
        (directory / f"path{number}.pcap").write_bytes(file_header(ETHERNET) + b"".join(records))


def packets_on(frames, paths):
    data = [frame for path, _, frame in frames if path in paths and frame[15] == Kind.DATA]
    return sorted(NPC(frame[14:])[Symbol].original[SYMBOL.size :] for frame in data)


def text(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False).stdout


def trace(*arguments):
    return json.loads(text("--json", *arguments))


@pytest.fixture
def whole(tmp_path):
    write(tmp_path, simulated()[1])
    return tmp_path


@pytest.mark.parametrize(
    ("options", "cut"),
    [({}, {2}), ({"n": 6, "t": 3, "pairs": 1}, {1, 4, 6}), ({"n": 9, "t": 2, "pairs": 3}, {3, 9})],
)
def test_it_rebuilds_exactly_what_the_cut_paths_carried(tmp_path, options, cut):
    simulation, frames = simulated(**options)
    write(tmp_path, [frame for frame in frames if frame[0] not in cut])
    result = trace(tmp_path, "--rebuilt", tmp_path / "out/rebuilt.pcap")
    slots = [slot for round_ in result["rounds"] for slot in round_["slots"] if slot["fate"] == "rebuilt"]
    lost = packets_on(frames, cut)
    assert lost and sorted(bytes.fromhex(slot["packet"]) for slot in slots) == lost
    with RawPcapReader(str(tmp_path / "out/rebuilt.pcap")) as reader:
        assert sorted(packet for packet, _ in reader) == lost
    summary, sent = result["summary"], sum(map(len, simulation.sent.values()))
    assert (summary["arrived"], summary["rebuilt"], summary["lost"]) == (sent - len(lost), len(lost), 0)
    assert {row["path"] for row in summary["missing"]} == cut
    assert result["rounds"][0]["cycle"] == 1 and not result["warnings"]


def test_past_t_it_counts_the_lost_and_rebuilds_nothing_wrong(tmp_path):
    _, frames = simulated()
    write(tmp_path, [frame for frame in frames if frame[0] > 2 or frame[2][15] == Kind.PROBE])
    result, gone = trace(tmp_path), packets_on(frames, {1, 2})
    rebuilt = [bytes.fromhex(s["packet"]) for r in result["rounds"] for s in r["slots"] if "packet" in s]
    assert set(rebuilt) < set(gone)
    assert result["summary"]["lost"] == len(gone) - len(rebuilt)


def one_round(directory, digest):
    """n=3, t=1, and path 2's packet is missing."""
    packet = bytes(IP(src="10.0.2.1", dst="10.0.2.2") / UDP(sport=7, dport=9))
    x2, x3 = (SYMBOL.pack(len(packet), epoch, 0) + packet for epoch in (2, 3))
    named = {"serial": 3 * 10**6, "cycle_length": 3, "protecting": b"\1"}
    bodies = {
        1: Protection(**named, cover=b"\6", digest=digest([x2, x3])) / bytes(map(int.__xor__, x2, x3)),
        3: Data(**named) / x3,
    }
    frames = [(k, 5, ethernet(PATH_MAC, host_mac(0, k)) + bytes(NPC(path=k) / b)) for k, b in bodies.items()]
    write(directory, frames)
    return text(directory)


def test_the_explanation(tmp_path):
    assert one_round(tmp_path, digest_of).split("\n\n")[1].splitlines() == [
        "0.000000 s  a > b  cycle 1, round 1",
        "  path 1  a1  y1 = x2 + x3",
        "  path 2  a?  x2 MISSING",
        "  path 3  a3  x3 = UDP 10.0.2.1:7 > 10.0.2.2:9, 28 bytes",
        "  solved: x2 = y1 + x3, which is UDP 10.0.2.1:7 > 10.0.2.2:9, 28 bytes",
    ]


def test_a_solution_that_fails_the_digest_is_not_shown(tmp_path):
    output = one_round(tmp_path, lambda _: 0)
    assert "solved" not in output and "LOST: x2" in output and "0 were rebuilt and 1 were lost" in output


def test_any_packet_is_described_in_plain_text():
    chance = random.Random(0)
    for first in b"\x45\x4f\x60\x00":
        for protocol in (0, 1, 6, 17, 43, 58):
            for size in (1, 20, 23, 41, 90):
                packet = bytearray(chance.randbytes(90))
                packet[0], packet[6:8], packet[6 if first == 0x60 else 9] = first, b"\0\0", protocol
                assert _packet_text(bytes(packet[:size])).isprintable()


def test_filters_change_the_rounds_and_not_the_summary(whole):
    everything = trace(whole)
    assert trace(whole, "--missing") == everything | {"rounds": []}
    assert trace(whole, "--limit", 2) == everything | {"rounds": everything["rounds"][:2]}


def test_merged_pcapng_and_gzip(whole):
    expected, merged = trace(whole)["summary"], whole / "merged.pcapng"
    subprocess.run(["mergecap", "-w", merged, *sorted(whole.iterdir())], check=True)
    (whole / "merged.pcapng.gz").write_bytes(gzip.compress(merged.read_bytes()))
    for name in (merged, whole / "merged.pcapng.gz", whole):  # in the directory every frame is three times
        result = trace(name, "--limit", 0)
        assert (result["summary"], result["warnings"]) == (expected, [])
    merged.write_bytes(merged.read_bytes()[:-5])
    assert "cut off" in trace(merged)["warnings"][0]


@pytest.mark.parametrize(
    ("damage", "warning"),
    [
        (lambda data: data[:-3], "is cut off or damaged after"),
        (lambda data: data + b"\0" * 7, "is cut off or damaged after"),
        (lambda data: data[:32] + b"\xff" * 4 + data[36:], "is cut off or damaged after 0 frames"),
        (lambda data: data[:-1] + bytes([data[-1] ^ 1]), "skipped 1 frame (wrong check)"),
        (lambda data: data[:54] + b"\2" + data[55:], "skipped 1 frame (unknown version)"),
        (lambda data: data[:52] + b"\x08\0" + data[54:], "skipped 1 frame (not npc's)"),
        (lambda data: data[:20] + b"\x71" + data[21:], "(not captured as Ethernet)"),
        (lambda data: b"", "is not a pcap or pcapng file"),
    ],
)
def test_a_damaged_file_is_named_and_the_rest_is_used(whole, damage, warning):
    file = whole / "path3.pcap"
    file.write_bytes(damage(file.read_bytes()))
    result = trace(whole, "--limit", 0)
    (said,) = result["warnings"]
    assert str(file) in said and warning in said
    assert result["summary"]["arrived"] and not result["summary"]["lost"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "holds no .pcap file"),
        (b"some text, and no capture at all", "is not a pcap or pcapng file"),
        (file_header(ETHERNET), "holds none of npc's frames"),
        (file_header(ETHERNET) + record(0, bytes(60)), "not npc's"),
    ],
)
def test_nothing_to_explain(tmp_path, content, message):
    if content:
        (tmp_path / "other.pcap").write_bytes(content)
    with pytest.raises(InputError, match=message):
        trace(tmp_path)


def test_it_does_not_overwrite_its_input(whole):
    with pytest.raises(InputError, match="one of the captures"):
        trace(whole, "--rebuilt", whole / "path1.pcap")


@pytest.mark.parametrize("cut", [None, 2])
def test_each_packet_of_packed_symbols_is_shown_and_counted_once(tmp_path, cut):
    simulation = Simulation(pairs=1, bw=20)
    packets = [bytes(IP(src="10.0.1.1", dst="10.0.1.2") / UDP() / bytes(50 * k)) for k in range(25)]
    simulation.offer("a1", list(packets))
    simulation.run(0.1)
    header = ethernet(PATH_MAC, host_mac(0, 1))
    write(tmp_path, [(k, time, header + f) for h, k, time, f in simulation.frames if h == "a1" and k != cut])
    found = trace(tmp_path, "--rebuilt", tmp_path / "out")
    summary = found["summary"]
    assert (summary["arrived"] + summary["rebuilt"], summary["lost"]) == (25, 0)
    rebuilt = [packet for packet, _ in RawPcapReader(str(tmp_path / "out"))]
    assert len(rebuilt) == summary["rebuilt"] and bool(rebuilt) == bool(cut) and set(rebuilt) <= set(packets)
    parts = [p["part"] for each in found["rounds"] for slot in each["slots"] for p in slot.get("pieces", ())]
    assert parts.count("first") == parts.count("last") > 3
    assert text(tmp_path).count("10.0.1.1:53 > 10.0.1.2:53") == 25


def test_a_foreign_frame_of_any_size_hides_nothing(whole):
    before, file = trace(whole), whole / "path1.pcap"
    content = file.read_bytes()
    file.write_bytes(content[:24] + record(0, bytes(70_000)) + content[24:])
    after = trace(whole)
    assert after["rounds"] == before["rounds"] and after["warnings"] == [
        f"{file}: skipped 1 frame (not npc's)"
    ]


def test_pcapng_files_that_were_joined_keep_their_own_times(whole):
    joined = b""
    for number, file in enumerate(sorted(whole.glob("*.pcap"))):
        subprocess.run(
            ["editcap", "-F", "nsecpcap" if number % 2 else "pcap", file, whole / "unit"], check=True
        )
        joined += subprocess.run(
            ["editcap", "-F", "pcapng", whole / "unit", "-"], capture_output=True, check=True
        ).stdout
    (whole / "joined").write_bytes(joined)
    found, expected = (
        list(read_frames(files, [])) for files in ([whole / "joined"], sorted(whole.glob("*.pcap")))
    )
    assert [frame.time for frame in found] == pytest.approx([frame.time for frame in expected], abs=2e-6)
    assert trace(whole / "joined")["warnings"] == []
