"""The agent in each host."""

from npc._base.built import compiled_first

__path__ = compiled_first("hosts", list(__path__))
