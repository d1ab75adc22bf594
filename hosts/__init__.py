"""The agent in each host."""
