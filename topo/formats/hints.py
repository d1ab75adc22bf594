"""The options with which a user overrules what a reader would guess."""

from typing import Literal

from pydantic import Field

from npc.protocol._plan import Frozen

Format = Literal[
    "edges",
    "adjacency",
    "matrix",
    "inet",
    "graphml",
    "gexf",
    "gml",
    "dot",
    "sndlib",
    "json",
    "gnpy",
    "p4",
    "containerlab",
    "repetita",
    "brite",
    "caida",
    "rocketfuel",
    "rocketfuel-latencies",
]


class Hints(Frozen):
    format: Format | None = Field(default=None, description="The topology's [by its content].")
    encoding: str | None = Field(default=None, description="Of the topology's files [guessed].")
    header: bool | None = Field(default=None, description="Whether a table's first row is no link [guessed].")
    length_unit: Literal["km", "m", "mi", "weight", "hops"] | None = Field(
        default=None, description="Of lengths that name none; hops ignores all [guessed]."
    )
    delay_unit: Literal["s", "ms", "us"] | None = Field(
        default=None, description="Of delays that name none [ms]."
    )
    opposite: Literal["one", "two"] | None = Field(
        default=None, description="The links that A-B and B-A are [guessed]."
    )
    coordinates: Literal["degrees", "plane"] | None = Field(
        default=None, description="What x and y are [guessed]."
    )
