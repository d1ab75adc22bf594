"""A Mininet SDN testbed for network protection codes.

Every agent imports this package, so it loads nothing heavy. Start from `npc.testbed` or `npc.coding`.
"""
