"""The baseline in which a controller reroutes."""
