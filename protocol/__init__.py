"""What the parts of a network say to each other."""

from npc._base.built import compiled_first

__path__ = compiled_first("protocol", list(__path__))
