"""Presents data to people."""
