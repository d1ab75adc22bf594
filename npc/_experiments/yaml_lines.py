"""YAML as plain data that remembers its lines.

Every scalar but null stays text, and the models decide what it means. So `from: NO` is a node's name and
`at: 010` is ten, whatever YAML 1.1 makes of them.
"""

from typing import Any

import yaml

from npc._base.words import printable

Place = tuple[str | int, ...]
MAX_BYTES = 2**18
_MOST_VALUES, _MOST_TEXT, _DEEPEST = 20_000, 4 * MAX_BYTES, 16  # with every alias spelled out
_TAG = "tag:yaml.org,2002:"
_PLAIN = {"null", "bool", "int", "float", "str", "timestamp", "value", "merge", "seq", "map"}


class YamlError(Exception):
    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


class Document:
    def __init__(self, text: str) -> None:
        self._lines: dict[Place, int] = {(): 1}
        self._values = self._text = 0
        root = _compose(text)
        self.data = self._build(root, (), 0) if root else None

    def line(self, place: Place) -> int:
        """Of that value, or of the nearest one around it that the file has."""
        while place not in self._lines:
            place = place[:-1]
        return self._lines[place]

    def _build(self, node: yaml.Node, place: Place, depth: int) -> Any:
        line = node.start_mark.line + 1
        self._lines.setdefault(place, line)
        self._values += 1
        self._text += len(node.value)
        if self._values > _MOST_VALUES or self._text > _MOST_TEXT or depth > _DEEPEST:
            raise YamlError(line, "too large or too deep, with its aliases spelled out")
        if node.tag.removeprefix(_TAG) not in _PLAIN:
            raise YamlError(
                line, f"the tag {printable(node.tag)!r} is not allowed; quote text that starts with !"
            )
        if isinstance(node, yaml.ScalarNode):
            return None if node.tag == f"{_TAG}null" else node.value
        if isinstance(node, yaml.SequenceNode):
            return [self._build(item, (*place, index), depth + 1) for index, item in enumerate(node.value)]
        return self._mapping(node, place, depth)

    def _mapping(self, node: yaml.Node, place: Place, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            self._text += len(key.value)
            if not isinstance(key, yaml.ScalarNode):
                raise YamlError(line, "a key must be a word")
            if key.tag == f"{_TAG}merge":
                for source in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    if not isinstance(source, yaml.MappingNode):
                        raise YamlError(line, "<< merges only mappings")
                    merged = self._build(source, place, depth + 1) | merged
            elif key.value in own:
                raise YamlError(line, f"{key.value[:40]!r} is given twice; remove one")
            else:
                here = (*place, key.value)
                self._lines[here] = line
                own[key.value] = self._build(value, here, depth + 1)
        return merged | own


class _Loader(yaml.SafeLoader):
    def fetch_flow_collection_start(self, token_class: Any) -> None:
        """The scanner's time grows with the square of the depth."""
        if self.flow_level > _DEEPEST:
            raise RecursionError
        super().fetch_flow_collection_start(token_class)


def _compose(text: str) -> yaml.Node | None:
    try:
        root: yaml.Node | None = yaml.compose(text, _Loader)
    except RecursionError:
        raise YamlError(1, "nested too deeply") from None
    except yaml.reader.ReaderError as error:
        raise YamlError(text.count("\n", 0, error.position) + 1, "remove the control character") from None
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        problem = printable(", ".join(filter(None, (error.context, error.problem))))
        if "'\\t'" in problem:
            problem = "YAML allows no tab here; use spaces"
        raise YamlError(mark.line + 1 if mark else 1, problem) from None
    except (ValueError, OverflowError):
        raise YamlError(1, "a quoted text has an impossible \\ escape") from None
    return root
