"""An SBML file as a tree of XML elements that know their lines."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

from popdsl.core.diagnostics import Origin, refusal

_DEEPEST = 250
_AGAIN = "download or export the model again, as SBML"


@dataclass(eq=False)
class Node:
    name: str
    prefix: str
    namespaces: dict[str, str]  # by prefix, all that are in force here
    attributes: dict[str, str]  # by the name as written, with any prefix
    line: int
    content: list["Node | str"] = field(default_factory=list)

    @property
    def namespace(self) -> str:
        return self.namespace_of(self.prefix)

    @property
    def children(self) -> list["Node"]:
        return [part for part in self.content if isinstance(part, Node)]

    @property
    def text(self) -> str:
        return "".join(part for part in self.content if isinstance(part, str)).strip()

    def namespace_of(self, prefix: str) -> str:
        """A prefix that was never declared, as in a pasted annotation, stands for itself."""
        return self.namespaces.get(prefix, prefix)

    def walk(self) -> Iterator["Node"]:
        pending = [self]
        while pending:
            yield (node := pending.pop())
            pending += reversed(node.children)

    def __str__(self) -> str:
        called = self.attributes.get("id")
        return f"the <{self.name}>" + (f" `{called}`" if called else "")


def outline(text: str, place: Callable[[int], Origin]) -> Node:
    """Checks the XML before libsbml, which expands entities and recurses without limit."""
    parser = expat.ParserCreate()
    parser.buffer_text = True
    within = [Node("", "", {}, {}, 1)]

    def stop(why: str, hint: str = _AGAIN) -> None:
        raise refusal("E601", why, hint, place(parser.CurrentLineNumber))

    def opened(tag: str, attributes: dict[str, str]) -> None:
        prefix, _, name = tag.rpartition(":")
        if len(within) == 1 and name != "sbml":
            stop(f"this is not SBML: it begins with <{name}>, not <sbml>")
        if len(within) > _DEEPEST:
            stop(f"elements nest deeper than the limit of {_DEEPEST}", "split the formula")
        namespaces = within[-1].namespaces
        for key in [key for key in attributes if key.partition(":")[0] == "xmlns"]:
            namespaces = namespaces | {key.partition(":")[2]: attributes.pop(key).strip()}
        node = Node(name, prefix, namespaces, attributes, parser.CurrentLineNumber)
        within[-1].content.append(node)
        within.append(node)

    def declared(name: str, system: str | None, public: str | None, internal: int) -> None:
        if system or internal:
            hint = "write each entity out, and remove the <!DOCTYPE>"
            stop("XML entities and document types are not read", hint)

    parser.StartElementHandler, parser.EndElementHandler = opened, lambda tag: within.pop()
    parser.CharacterDataHandler = lambda data: within[-1].content.append(data)
    parser.StartDoctypeDeclHandler = declared
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        why = f"this is not whole, well-formed XML: {expat.ErrorString(error.code)}"
        raise refusal("E601", why, _AGAIN, place(error.lineno)) from None
    return within[0].children[0]


def written(root: Node) -> str:
    """The XML without prefixes, with each element on the line where it stood."""
    pieces, line = [], 1

    def write(node: Node) -> None:
        nonlocal line
        attributes = "".join(f" {key}={quoteattr(value)}" for key, value in node.attributes.items())
        pieces.append("\n" * (node.line - line) + f"<{node.name}{attributes}>")
        line = node.line
        for part in node.content:
            if isinstance(part, Node):
                write(part)
            else:
                pieces.append(escape(part).replace("\n", " "))
        pieces.append(f"</{node.name}>")

    write(root)
    return "".join(pieces)
