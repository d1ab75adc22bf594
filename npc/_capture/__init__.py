"""Packet captures of the paths."""

from pathlib import Path

DISSECTOR = Path(__file__).with_name("npc.lua")  # for Wireshark and tshark
