"""The network between the two sites."""
