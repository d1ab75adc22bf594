"""The host agent: sender and receiver state machines, and a thin loop around them. Private."""
