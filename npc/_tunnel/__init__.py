"""Protects traffic between two real machines."""
