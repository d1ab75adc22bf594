"""The errors that every layer shares. Each message is one line that names the cause."""


class NpcError(Exception):
    """The base of every error that npc raises on purpose."""


class InputError(NpcError, ValueError):
    """An argument or a file is wrong."""


class PrerequisiteError(NpcError):
    """The machine lacks something; the message gives the remedy."""


class UndecodableError(NpcError):
    """More of a round's symbols are missing than its protection can replace."""
