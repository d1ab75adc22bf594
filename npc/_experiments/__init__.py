"""Scenarios, the comparison of schemes, and their reports. See docs/experiments.md."""
