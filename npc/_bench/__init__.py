"""`npc bench`: each target as a ratio taken in one run. See docs/performance.md."""
