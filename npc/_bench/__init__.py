"""Measures the targets of `npc bench`."""
