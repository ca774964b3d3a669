import io
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from click.shell_completion import ShellComplete
from pygments.token import Error, Keyword, Name, Operator

import popdsl
from popdsl.cli import popdsl as group
from popdsl.language import catalog
from popdsl.language.highlighting import PopLexer
from popdsl.model.methods import METHODS
from popdsl.model.parts import EXTRA_FIELDS, FIELDS, VARIABLE_FIELDS

ROOT = Path(__file__).resolve().parents[2]
TEXTMATE = json.loads((ROOT / "grammar" / "pop.tmLanguage.json").read_text(encoding="utf-8"))
SPEC = "time continuous\nparam δ = 0.5\nspecies N = 10 { birth = 1, death = δ + N/20 }\n"


def offered(line):
    *words, typed = line.split(" ")
    items = ShellComplete(group, {}, "popdsl", "").get_completions(words, typed)
    return [item.value if item.type == "plain" else item.type for item in items]


def test_version(cli):
    assert cli("--version").stdout.split()[-1] == popdsl.__version__


@pytest.mark.parametrize("name", group.commands)
def test_help_has_examples_with_real_options(cli, name):
    usage, examples = cli(name, "--help").stdout.split("Examples:")
    examples, options = examples.split("Options:")
    assert usage.startswith("Usage:") and f"popdsl {name}" in examples
    assert all(flag in options for flag in re.findall(r"--[\w-]+", examples))


@pytest.mark.parametrize(
    "line", ["", "simulat", "simulate", "simulate mice --seed x", "check mice -z", "completion csh"]
)
def test_usage_errors_exit_with_2(cli, line):
    done = cli(*line.split())
    assert (done.returncode, done.stdout) == (2, "") and "Usage:" in done.stderr


@pytest.mark.parametrize("line", ["--help", "specs", "cache --clear"])
def test_light_commands_import_nothing_heavy(line, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "popdsl", *line.split()]
    environment = os.environ | {"POPDSL_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(command, env=environment, capture_output=True, check=True)
    assert b"click" in done.stderr and not re.search(rb"numba|sympy|numpy", done.stderr)


@pytest.mark.parametrize("name", ["check", "generate", "analyze", "extinction"])
def test_a_spec_on_standard_input_is_like_a_file(cli, monkeypatch, tmp_path, name):
    (tmp_path / "model.pop").write_bytes(SPEC.encode())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(SPEC.encode()), "cp1252"))
    monkeypatch.chdir(tmp_path)
    piped, read = cli(name, "-"), cli(name, "model.pop")
    assert piped.returncode == 0
    assert piped.stdout.replace("<stdin>", "model.pop") == read.stdout


@pytest.mark.parametrize(("asked", "expected"), [("cp1252", b"delta"), ("", "δ".encode())])
def test_a_narrow_encoding_loses_nothing(monkeypatch, cli, tmp_path, asked, expected):
    (tmp_path / "model.pop").write_bytes(SPEC.encode())
    monkeypatch.setenv("PYTHONIOENCODING", asked)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252"))
        assert cli("check", tmp_path / "model.pop").returncode == 0
    assert expected in stream.buffer.getvalue()


@pytest.mark.parametrize(("terminal", "no_color"), [(True, ""), (True, "1"), (False, "")])
def test_colour_is_for_terminals_that_want_it(cli, monkeypatch, terminal, no_color):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: terminal)
    monkeypatch.setenv("NO_COLOR", no_color)
    monkeypatch.setenv("TERM", "xterm")
    text = cli("specs", "logistic").stdout
    assert ("\x1b" in text) == (terminal and not no_color)
    assert re.sub(r"\x1b\[[\d;]*m", "", text) == catalog.shipped()["logistic"].read_text("utf-8")


def test_clearing_the_cache_spares_other_files(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("POPDSL_CACHE_DIR", str(tmp_path))
    source = popdsl.generate(popdsl.parse(SPEC)).encode()
    ours = [f"{'a' * 24}/{n}" for n in ("model.py", "checksum", "__pycache__/model.run-9.nbi")]
    theirs = ["notes.txt", "work/model.py", f"{'b' * 24}/notes.txt", f"{'c' * 24}/model.py"]
    for name in [*ours, f"{'b' * 24}/model.py", *theirs]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(b"mine" if name.startswith("c") else source)
    assert f"{tmp_path}\nentries  2\n" in cli("cache").stdout
    assert "removed 2 entries" in cli("cache", "--clear").stdout
    assert {p for p in tmp_path.rglob("*") if p.is_file()} == {tmp_path / n for n in theirs}
    assert not (tmp_path / ("a" * 24)).exists()


def test_completion(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    Path("logs.pop").write_bytes(f"{SPEC}scenario wet {{ N = 1 }}\n".encode())
    assert {"logistic", "logs.pop"} <= set(offered("simulate log"))
    assert offered("simulate ./") == offered("fit mice ") == ["file"]
    assert offered("simulate mice --method ") == list(METHODS)
    assert offered("analyze logs.pop --scenario ") == offered("check logs --scenario w") == ["wet"]
    assert offered("analyze logistic --scenario sm") == ["small"]
    assert offered("analyze absent --scenario ") == offered("analyze --scenario ") == []


@pytest.mark.parametrize("name", group.commands)
def test_completion_offers_each_word_that_help_names_as_a_value(name, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    assert name in offered(name[:2])
    for option in group.commands[name].params:
        words = re.findall(r"\b[a-z]+\b", option.metavar or "")
        if option.metavar in ("KIND", "METHOD", "LENGTH", "ORDER"):
            lists = re.findall(r"(?:[a-z]+, )*[a-z]+ or [a-z]+\.", option.help)
            words += re.findall(r"\b(?!or\b)[a-z]+", " ".join(lists))
        for word in words:
            assert word in offered(f"{name} mice {option.opts[0]} {word[0]}"), option.name


def test_completion_offers_each_picture_of_the_manual():
    page = (ROOT / "docs" / "plots.md").read_text("utf-8")
    sections = re.findall(r"^## Pictures of `(\w+)`(.*?)(?=^#)", page, re.MULTILINE | re.DOTALL)
    assert len(sections) >= 4
    for name, text in sections:
        kinds = set(re.findall(r"^\| `(\w+)` \|", text, re.MULTILINE))
        assert kinds <= set(offered(f"{name} mice --plot-kind "))
    assert offered("forecast mice a.csv --plot-kind f") == ["fan"]


ASKING = {
    "bash": "COMP_WORDS=(popdsl analyze logistic --scenario = sm); COMP_CWORD=5\n"
    '_popdsl_completion ./popdsl; echo "--scenario=${COMPREPLY[@]}"',
    "fish": "complete -C './popdsl analyze logistic --scenario=sm'",
    # zsh completes only at a terminal, so its builtins are stood in for.
    "zsh": "compset() { printf %s --scenario= }; compadd() { echo $2 }\n"
    "words=(./popdsl analyze logistic --scenario=sm); CURRENT=4; _popdsl_completion",
}


@pytest.mark.parametrize("shell", ASKING)
def test_completion_in_a_shell(shell, cli, tmp_path):
    if sys.platform != "linux" or not shutil.which(shell):
        pytest.skip(f"needs a new {shell}")
    program = tmp_path / "popdsl"
    program.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m popdsl "$@"\n')
    program.chmod(0o755)
    script = "compdef() { :; }\n" * (shell == "zsh") + cli("completion", shell).stdout
    home = os.environ | {"HOME": str(tmp_path)}
    printed = subprocess.check_output([shell, "-c", script + ASKING[shell]], cwd=tmp_path, env=home)
    assert printed == b"--scenario=small\n"


def by_pygments(text):
    kinds = {Keyword: "keyword", Operator.Word: "keyword", Name.Attribute: "field"}
    kinds |= {Keyword.Constant: "setting", Error: "error"}
    return [(kinds[kind], word) for kind, word in PopLexer().get_tokens(text) if kind in kinds]


def by_textmate(text):
    """Applies the grammar as an editor does: the first rule that matches, within nested spans."""
    kinds = {"keyword.control.pop": "keyword", "keyword.operator.word.pop": "keyword"}
    kinds |= {"entity.other.attribute-name.pop": "field", "constant.language.pop": "setting"}
    shared, spans, found = TEXTMATE["repository"]["expression"]["patterns"], [TEXTMATE], []
    for line in text.splitlines():
        at = 0
        while at < len(line):
            rules = [{"end": spans[-1].get("end", "(?!)"), "closes": True}]
            rules += [r for p in spans[-1]["patterns"] for r in (shared if "include" in p else [p])]
            for rule in rules:
                pattern = rule.get("match") or rule.get("begin") or rule["end"]
                if match := re.compile(pattern).match(line, at):
                    break
            else:
                found += [("error", line[at])] * (not line[at].isspace())
                at += 1
                continue
            for number, scope in rule.get("captures", {"0": rule}).items():
                if scope.get("name") in kinds:
                    found.append((kinds[scope["name"]], match[int(number)]))
            spans = [*spans, rule] if "begin" in rule else spans[:-1] if "closes" in rule else spans
            at = match.end()
    return found


@pytest.mark.parametrize("highlight", [by_pygments, by_textmate])
def test_highlighting_knows_the_languages_words(highlight):
    keywords = re.findall(r": /(\w+)\\b/", catalog.grammar())
    assert {"species", "when", "else"} <= set(keywords)
    assert highlight("\n".join(keywords)) == [("keyword", word) for word in keywords]
    fields = (*FIELDS, *VARIABLE_FIELDS, *EXTRA_FIELDS)
    assert highlight("sizes real")[1] == ("setting", "real")
    assert all(highlight(f"{{ {field} = 1 }}") == [("field", field)] for field in fields)
    assert all(highlight(f"method {method}")[1] == ("setting", method) for method in METHODS)
    names = "param flow = (1 +\n time) # if\nscenario when {\n flow = λ² × 2\n}\n"
    assert highlight(names) == [("keyword", "param"), ("keyword", "scenario")]


def test_an_unclosed_bracket_does_not_spoil_later_statements_in_an_editor():
    found = by_textmate("param a = (1 +\nspecies N = 1 { birth = (a\nwhen N > 1 { N = 0 }")
    assert [word for _, word in found] == ["param", "species", "birth", "when"]


def test_both_highlighters_read_every_shipped_spec_and_the_manuals_alike():
    manual = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    specs = re.findall(r"^```pop\b.*\n((?:.*\n)*?)```", manual, re.MULTILINE)
    for text in specs + [path.read_text("utf-8") for path in catalog.shipped().values()]:
        found = by_pygments(text)
        assert found == by_textmate(text), text
        assert ("keyword", "time") in found and "error" not in dict(found), text
