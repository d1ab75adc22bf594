"""Reads a file into a graph."""
