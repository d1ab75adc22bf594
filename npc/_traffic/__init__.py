"""Sends traffic that its receiver judges."""
