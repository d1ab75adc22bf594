"""The `testbed` fixture. pytest finds it by itself once npc is installed."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from npc.testbed import Testbed

__all__ = ["testbed"]


@pytest.fixture
def testbed() -> Iterator[Callable[..., "Testbed"]]:
    """Call it with `Testbed`'s keywords to get a running network, which ends with the test. Needs root."""
    from npc.testbed import Testbed

    with ExitStack() as stack:

        def start(**options: Any) -> Testbed:
            return stack.enter_context(Testbed(**options))

        yield start
