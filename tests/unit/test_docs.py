"""The manual lists the whole public surface, and its links lead somewhere."""

import importlib
import re
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]
PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))]
PUBLIC = re.findall(r"^\| `(npc\.[\w.]+)` \|(.*)", (CHECKOUT / "docs/python.md").read_text(), re.M)


def test_every_module_is_listed_or_named_as_private():
    folders = {"npc": "npc"} | {f: f"npc.{f}" for f in ("coding", "controller", "hosts", "protocol", "topo")}
    modules = {
        f"{package}.{entry.stem}"
        for folder, package in folders.items()
        for entry in (CHECKOUT / folder).glob("[a-z]*")
        if entry.suffix == ".py" or entry.is_dir()
    }
    assert modules | {"npc.coding"} == dict(PUBLIC).keys()


@pytest.mark.parametrize(("module", "row"), PUBLIC, ids=list(dict(PUBLIC)))
def test_every_public_name_is_documented(module, row):
    text = row + "".join((CHECKOUT / "docs" / page).read_text() for page in re.findall(r"\((\S+\.md)\)", row))
    assert [name for name in importlib.import_module(module).__all__ if f"`{name}" not in text] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
