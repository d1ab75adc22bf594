"""Packet captures of the paths: making them, and explaining them."""
