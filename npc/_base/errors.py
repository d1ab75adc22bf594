"""The errors that every layer shares. Each message is one line that names the cause."""


class NpcError(Exception):
    """The base of every error that npc raises on purpose."""


class InputError(NpcError, ValueError):
    """An argument or a file is wrong."""


class PrerequisiteError(NpcError):
    """The machine lacks something; the message gives the remedy."""


class UndecodableError(NpcError):
    """More of a round's symbols are missing than its protection can replace."""


class TestbedError(NpcError):
    """The testbed could not do what it was asked, or what was waited for did not happen."""

    __test__ = False  # not a test class, whatever pytest makes of the name


def exit_status(error: NpcError) -> int:
    """2 for bad input or a missing prerequisite, and 1 for a check that failed."""
    return 2 if isinstance(error, InputError | PrerequisiteError) else 1
