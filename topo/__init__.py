"""Graphs, disjoint paths, the Mininet network and its faults. Private."""
