import pytest

import popdsl
from popdsl.report.text.equations import equations

CLEAN = """# Größe – a “comment”
model "Café"
time discrete
param r = 5e-1, K = 100

species N = 10 {
    growth = r*(1 - (N/K)^2)
}
"""

SAVED = {
    "BOM": CLEAN.encode("utf-8-sig"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 LE, no mark": CLEAN.encode("utf-16-le"),
    "UTF-16 BE, no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": CLEAN.replace("*", "×").encode("cp1252"),
    "two encodings": CLEAN.encode() + "# é".encode("cp1252"),
    "tabs": CLEAN.replace(" ", "\t").encode(),
    "no final newline": CLEAN.rstrip().encode(),
    "no-break spaces": CLEAN.replace(" ", "\u00a0").encode(),
    "zero-width spaces": CLEAN.replace("\n", "\u200b\n").encode(),
    "from a PDF": CLEAN.replace("-", "−").replace("*", "×").replace("^2", "²").encode(),
}


def load(folder, data):
    (folder / "a.pop").write_bytes(data)
    return popdsl.load(folder / "a.pop")


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_reads_like_the_clean_one(form, tmp_path):
    assert equations(load(tmp_path, SAVED[form])) == equations(load(tmp_path, CLEAN.encode()))


@pytest.mark.parametrize(
    "data", [b"PK\x03\x04abc", b"{\\rtf1 time}", bytes(range(256)), CLEAN.encode("utf-16")[:-1]]
)
def test_what_is_not_text_is_refused(data, tmp_path):
    with pytest.raises(popdsl.InputError, match="E102"):
        load(tmp_path, data)


def test_a_huge_file_is_refused(tmp_path):
    with (tmp_path / "huge.pop").open("wb") as file:
        file.truncate(100_000_000)
    with pytest.raises(popdsl.InputError, match="limit of 5 MB"):
        popdsl.load(tmp_path / "huge.pop")
