"""Serves a running testbed over HTTP."""
