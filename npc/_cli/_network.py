"""The NETWORK options, derived from `NetworkOptions` so that each is declared once."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import click

from npc.topo.planning.options import NetworkOptions

_Result = TypeVar("_Result")
_METAVARS = {
    "pairs": "P",
    "bw": "MBIT[,MBIT...]",
    "delay": "MS[,MS...]",
    "protect": "P1,P2,...",
    "demand": "W1,W2,...",
    "flush": "MS",
    "adapt": "on|off",
    "io": "fast|scapy",
    "framework": "ryu|os-ken",
    "app": "FILE|MODULE",
    "datapath": "auto|kernel|user",
    "topology": "SOURCE",
    "source": "NODE",
    "target": "NODE",
    "disjoint": "link|node|srlg",
    "srlg": "FILE",
    "distance_delay": "on|off",
}


def network_options(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """Add the NETWORK options to a command, which receives them as `network: NetworkOptions`."""

    @functools.wraps(function)
    def command(**arguments: Any) -> _Result:
        given = {name: arguments.pop(name) for name in NetworkOptions.model_fields}
        network = NetworkOptions.parse(
            **{name: value for name, value in given.items() if value not in (None, ())}
        )
        return function(network=network, **arguments)

    for name, field in reversed(NetworkOptions.model_fields.items()):
        flag = f"-{name}" if len(name) == 1 else f"--{(field.alias or name).replace('_', '-')}"
        metavar = _METAVARS.get(name, name.upper())
        click.option(flag, name, metavar=metavar, help=field.description, multiple=name == "app")(command)
    return command
