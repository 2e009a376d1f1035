"""A YAML 1.2 reader that knows the line of every value and bounds what a file can cost."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.reader import ReaderError

from pipeline.campaign.errors import CampaignError, Place, quoted
from pipeline.campaign.limits import MAX_NESTING, MAX_VALUES
from pipeline.campaign.reading.expressions import CALLS
from pipeline.campaign.reading.text import read_text

__all__ = ["Document", "read_yaml"]

_STANDARD_TAGS = {
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")
}
_NULLS = ("", "~", "null", "Null", "NULL")
_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)  # left over from pasting out of Markdown
_BRACKETS = re.compile(rf"(?i)\b(?:{'|'.join(CALLS)}|arange|logspace) *\(|[][(){{}},:#\n]")
_INNER_COMMA = "\ue000"  # a private character, which YAML takes for a letter
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")


@dataclass(slots=True)
class _Node:
    """A value as it was typed. An alias shares the node of its anchor."""

    content: "str | list[_Node] | dict[str, _Node]"
    line: int
    plain: bool = False
    """A scalar without quotes, whose spelling decides its type."""
    columns: tuple[int, int] = (0, 0)
    size: int = 1
    height: int = 0
    key_lines: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Document:
    """A YAML file's content, and the means to point at any part of it."""

    source: str
    _root: _Node

    def data(self, *, as_text: bool = False) -> Any:
        """Give dicts, lists and scalars; keys are always text, and an empty file is None.

        Scalars become numbers and booleans by the rules of YAML 1.2, so ``12:00:00`` stays text.
        With `as_text` they all stay as typed, except that nulls are None.
        """
        return _construct(self._root, as_text)

    def line(self, place: Place) -> int:
        """Give the line of the value at `place`, or of the nearest thing that holds it."""
        return self._find(place)[1]

    def error(self, place: Place, cause: str) -> CampaignError:
        """Make the error for a fault in the value at `place`."""
        return CampaignError(cause, self.source, self.line(place))

    def decimal_comma(self, place: Place) -> str | None:
        """Give what looks like a number with a decimal comma in the list at `place`, if any.

        ``[0,5, 1]`` and ``[0,05]`` are valid YAML, but hardly mean three and two numbers.
        """
        items = self._find(place)[0].content
        if not isinstance(items, list):
            return None
        tight = []
        for left, right in pairwise(items):
            pair = f"{left.content},{right.content}"
            touching = left.line == right.line and left.columns[1] + 1 == right.columns[0]
            if touching and re.fullmatch(r"[-+−]?\d+,\d+([eE][-+]?\d+)?", pair):
                tight.append(pair)
            elif touching:
                return None  # this writer puts no space after the commas of a list
        for pair in tight:
            if len(tight) < len(items) - 1 or re.search(r",0\d", pair):
                return pair
        return None

    def _find(self, place: Place) -> tuple[_Node, int]:
        """Follow `place`, whatever its letter case, skipping the steps that the file leaves out."""
        node, line = self._root, self._root.line
        for step in place:
            content = node.content
            if isinstance(content, list) and isinstance(step, int) and step < len(content):
                node = content[step]
                line = node.line
            elif isinstance(content, dict) and isinstance(step, str):
                alike = (key for key in content if _loosely(key) == _loosely(step))
                key = step if step in content else next(alike, None)
                if key is not None:
                    node, line = content[key], node.key_lines[key]
        return node, line


def read_yaml(path: Path) -> Document:
    """Read one YAML document, or raise `CampaignError` with the line and the cause."""
    source = str(path)
    text = _without_tabs(_FENCE.sub("", read_text(path)), source)
    if len(re.findall(r"[,:]|- ", text)) > MAX_VALUES:  # counting by parsing would take seconds
        raise CampaignError(f"holds more than {MAX_VALUES:,} values. Split it.", source)
    try:
        return Document(source, _Composer(_with_calls_whole(text), source).document())
    except MarkedYAMLError as error:
        raise _syntax_error(error, text, source) from None
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        cause = "there is a control character here. Save the file as plain text in UTF-8."
        raise CampaignError(cause, source, line) from None
    except AssertionError:  # how the parser refuses a directive such as "%YAML 1.3"
        raise CampaignError("this is not YAML 1.2. Remove the %YAML line.", source, 1) from None


def _loosely(key: str) -> str:
    return re.sub(r"[-\s]+", "_", key.strip().casefold())


def _without_tabs(text: str, source: str) -> str:
    """Refuse tabs that indent, whose width is anyone's guess, and make the others spaces."""
    if found := re.search(r"^ *\t[ \t]*[^\s#]", text, flags=re.MULTILINE):
        line = text.count("\n", 0, found.start()) + 1
        raise CampaignError("this line is indented with a tab. Use spaces.", source, line)
    return text.replace("\t", " ")


def _with_calls_whole(text: str) -> str:
    """Hide the commas in a call such as uniform(-1, 1), at which YAML would cut a {...} entry."""
    letters, depth, commas = list(text), 0, list[int]()
    for found in _BRACKETS.finditer(text):
        token = found[0]
        if token.endswith("(") and (depth or token != "("):
            depth += 1
        elif depth and token == ",":
            commas.append(found.start())
        elif depth:
            depth = depth - 1 if token == ")" else 0
            if not depth:
                for position in commas if token == ")" else ():
                    letters[position] = _INNER_COMMA
                commas = []
    return "".join(letters)


def _syntax_error(error: MarkedYAMLError, text: str, source: str) -> CampaignError:
    lines = text.split("\n")
    line = min(error.problem_mark.line + 1, len(lines))
    context = error.context or ""
    mend = "Check the indentation, and put quotes around text that holds ': ' or '#'."
    if "flow" in context or "quoted" in context or "simple key" in context:
        if error.context_mark is not None:
            line = error.context_mark.line + 1  # where the unfinished thing starts
        mend = "Close each bracket and quote, and put quotes around text that holds [ ] { } or ','."
    for number in (line, line - 1):
        if number > 0 and re.match(r"[\s-]*\w+\s*(:[^\s]|=)", lines[number - 1]):
            line, mend = number, "Write 'key: value', with a colon and a space."
            break
    else:
        if "simple key" in context:
            mend = "Write 'key: value', or start a comment with '#'."
    return CampaignError(f"this is not valid YAML ({error.problem}). {mend}", source, line)


class _Composer:
    """Builds nodes from the parser's events, checking the limits as it goes."""

    def __init__(self, text: str, source: str) -> None:
        self._events: Iterator[Any] = YAML(typ="safe", pure=True).parse(text)
        self._source = source
        self._anchors: dict[str, _Node] = {}
        self._values = 0

    def document(self) -> _Node:
        root = None
        for event in self._events:
            if isinstance(event, events.NodeEvent):
                node = self._node(event, depth=0)
                if node.content == "":
                    continue
                if root is not None:
                    raise self._error("a second document starts here. Remove the '---'.", node.line)
                root = node
        return root or _Node("", 1, plain=True)

    def _error(self, cause: str, line: int) -> CampaignError:
        return CampaignError(cause, self._source, line)

    def _node(self, event: Any, depth: int) -> _Node:
        line = event.start_mark.line + 1
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                cause = f"the alias *{event.anchor} has no finished anchor. Define it above with &."
                raise self._error(cause, line)
            node = self._anchors[event.anchor]
            self._count(node.size, depth + node.height, line)
            return node
        if event.tag is not None and event.tag not in _STANDARD_TAGS:
            raise self._error(f"the tag {quoted(event.tag)} is not supported. Remove it.", line)
        before = self._values
        self._count(1, depth, line)
        if isinstance(event, events.ScalarEvent):
            node = self._scalar(event, line)
        else:
            children = []
            while not isinstance(child := next(self._events), events.CollectionEndEvent):
                children.append(self._node(child, depth + 1))
            is_list = isinstance(event, events.SequenceStartEvent)
            node = _Node(children, line) if is_list else self._mapping(children, line)
            node.height = 1 + max((child.height for child in children), default=0)
        node.size = self._values - before
        if event.anchor is not None:
            self._anchors[event.anchor] = node
        return node

    def _count(self, values: int, depth: int, line: int) -> None:
        self._values += values
        if depth > MAX_NESTING:
            cause = f"values are nested more than {MAX_NESTING} deep. Check the brackets."
            raise self._error(cause, line)
        if self._values > MAX_VALUES:
            cause = f"with its aliases written out, the file holds more than {MAX_VALUES:,} values."
            raise self._error(f"{cause} Split it.", line)

    def _scalar(self, event: Any, line: int) -> _Node:
        if "\ufffd" in event.value:
            cause = f"{quoted(event.value)} is not in UTF-8 or UTF-16. Save the file as UTF-8."
            raise self._error(cause, line)
        plain = not event.style and event.tag != "tag:yaml.org,2002:str"
        content = event.value.replace(_INNER_COMMA, ",")
        return _Node(content, line, plain, (event.start_mark.column, event.end_mark.column))

    def _mapping(self, children: list[_Node], line: int) -> _Node:
        content: dict[str, _Node] = {}
        lines: dict[str, int] = {}
        merged: list[_Node] = []
        for key, value in zip(children[::2], children[1::2], strict=True):
            if not isinstance(key.content, str):
                raise self._error("a key must be a word. Check the brackets.", key.line)
            if key.content in content:
                cause = f"{quoted(key.content)} is given twice, first on line {lines[key.content]}."
                raise self._error(f"{cause} Remove the duplicate key.", key.line)
            if key.content == "<<" and key.plain:
                merged += value.content if isinstance(value.content, list) else [value]
            else:
                content[key.content], lines[key.content] = value, key.line
        for other in merged:
            if not isinstance(other.content, dict):
                raise self._error("'<<' merges mappings only. Give it the alias of one.", line)
            for name, value in other.content.items():
                content.setdefault(name, value)
                lines.setdefault(name, other.key_lines[name])
        return _Node(content, line, key_lines=lines)


def _construct(node: _Node, as_text: bool) -> Any:
    content = node.content
    if isinstance(content, list):
        return [_construct(item, as_text) for item in content]
    if isinstance(content, dict):
        return {key: _construct(item, as_text) for key, item in content.items()}
    if node.plain and content in _NULLS:
        return None
    if as_text or not node.plain:
        return content
    if content.lower() in ("true", "false"):
        return content.lower() == "true"
    if _INTEGER.fullmatch(content):
        return int(content)
    return float(content) if _FLOAT.fullmatch(content) else content
