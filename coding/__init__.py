"""The field, the code and the schedules. No I/O. Paths and rounds count from 1."""

from npc._base.errors import InputError, NpcError, PrerequisiteError, UndecodableError
from npc.coding._code import Code
from npc.coding._schedule import Schedule
from npc.coding._verify import Verification, parity_check_matrix, verify

__all__ = [
    "Code",
    "InputError",
    "NpcError",
    "PrerequisiteError",
    "Schedule",
    "UndecodableError",
    "Verification",
    "parity_check_matrix",
    "verify",
]
