"""Names that are legal on the other side, and distinct."""

import re
import unicodedata
from collections.abc import Iterable


class Namer:
    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = set(taken)

    def fresh(self, wanted: str) -> str:
        found, count = wanted, 1
        while found in self._taken:
            count += 1
            found = f"{wanted}_{count}"
        self._taken.add(found)
        return found


def in_ascii(name: str) -> str:
    """`λ1` as `lambda1`, and `Bär` as `Bar`."""
    letters = []
    for letter in unicodedata.normalize("NFKD", name):
        if letter.isascii():
            letters.append(letter)
        elif greek := re.fullmatch(r"GREEK (\w+) LETTER.* (\w+)", unicodedata.name(letter, "")):
            word = greek[2].lower().replace("lamda", "lambda")
            letters.append(word if greek[1] == "SMALL" else word.title())
        elif not unicodedata.combining(letter):
            letters.append(f"u{ord(letter):04x}")
    return "".join(letters)


def legal(identifier: str) -> str:
    """`k-1` as `k_1`: some tools write ids that SBML does not allow."""
    return re.sub(r"\W|^(?=\d)", "_", in_ascii(identifier))


def one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())
