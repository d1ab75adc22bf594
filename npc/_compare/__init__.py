"""Puts every scheme through the same faults."""
