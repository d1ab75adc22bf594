"""Builds a plan in Mininet."""
