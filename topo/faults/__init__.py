"""Breaks a running network."""
