"""The usual ways to survive a failure, on the same paths as the code."""

from npc._baselines.bed import SchemeBed, open_scheme, require_scheme
from npc._baselines.schemes import SCHEMES

__all__ = ["SCHEMES", "SchemeBed", "open_scheme", "require_scheme"]
