"""The options that let people watch a testbed, and what they start."""

import functools
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import click
from click.core import ParameterSource

if TYPE_CHECKING:
    from npc.testbed import Testbed

_Result = TypeVar("_Result")
_OPTIONS = (
    click.option("--web", is_flag=True, help="Serve the live dashboard, its API and metrics."),
    click.option(
        "--web-port",
        type=click.IntRange(0, 65535),
        default=8080,
        metavar="PORT",
        help="The dashboard's port; 0 takes a free one [8080].",
    ),
    click.option(
        "--web-host",
        envvar="NPC_WEB_HOST",
        default="127.0.0.1",
        metavar="ADDRESS",
        help="Where the dashboard listens [$NPC_WEB_HOST, or 127.0.0.1].",
    ),
    click.option("--pcap", type=Path, metavar="DIR", help="Capture what each path delivers."),
)


class Watch(NamedTuple):
    web: bool
    web_port: int
    web_host: str
    pcap: Path | None


def watch_options(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """Add `--web`, `--pcap` and their like to a command, which receives them as `watch: Watch`."""

    @functools.wraps(function)
    def command(**arguments: Any) -> _Result:
        watch = Watch(*(arguments.pop(name) for name in Watch._fields))
        sources = map(click.get_current_context().get_parameter_source, ("web_port", "web_host"))
        if ParameterSource.COMMANDLINE in sources:
            watch = watch._replace(web=True)
        if watch.pcap:
            from npc._capture.taps import check_unused

            check_unused(watch.pcap)  # before the user has waited for a testbed
        return function(watch=watch, **arguments)

    for option in reversed(_OPTIONS):
        option(command)
    return command


@contextmanager
def watching(bed: "Testbed", watch: Watch) -> Iterator[str | None]:
    """Run what `watch` asks for on a running testbed, saying so on stderr. Gives the dashboard's URL."""
    with ExitStack() as stack:
        url = None
        if watch.web:
            from npc._web.dashboard import dashboard

            url = stack.enter_context(dashboard(bed, watch.web_host, watch.web_port))
            click.echo(f"Dashboard: {url}", err=True)
        if watch.pcap:
            from npc._capture.taps import capture

            stack.enter_context(capture(bed, watch.pcap, functools.partial(click.echo, err=True)))
        yield url


def keep_serving() -> None:
    """For a dashboard that has no prompt to keep it up."""
    with suppress(KeyboardInterrupt):
        click.echo("The dashboard stays up until Ctrl-C.", err=True)
        threading.Event().wait()
