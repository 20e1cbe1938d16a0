"""Every example in the manual runs, and every link in it leads somewhere.

A block's language says how it is checked: `pycon` is a doctest, `python` is executed, `console`
is run by bash and must print what it shows, and `sh`, for set-up and long commands, must name
things that exist. The blocks of a page share one namespace and one empty folder.
"""

import doctest
import os
import re
import shlex
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path
from urllib.parse import unquote

import pytest

from fpsketch.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)

BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.M | re.S)
NOT_EXAMPLES = {"text", "json", "csv", "math", "mermaid", "bibtex", "toml", "yaml"}


def check_pycon(source, scope):
    test = doctest.DocTestParser().get_doctest(source, {}, "the page", None, 0)
    test.globs = scope
    report = []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS, verbose=False)
    failed, tried = runner.run(test, out=report.append, clear_globs=False)
    assert tried and not failed, "".join(report)


def check_console(source, scope):
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    assert source.startswith("$ "), source
    for step in re.split(r"^\$ ", source, flags=re.M)[1:]:
        command, expected = re.split(r"(?<!\\)\n", step, maxsplit=1)
        script = ["bash", "-o", "pipefail", "-c", f"exec 2>&1; {command}"]
        done = subprocess.run(script, env=env, input="", stdout=subprocess.PIPE, text=True)
        same = doctest.OutputChecker().check_output(
            expected.rstrip(), done.stdout.rstrip(), doctest.ELLIPSIS
        )
        assert same, f"$ {command}\n{done.stdout}"
        assert (done.returncode != 0) == ("Error" in expected), f"$ {command}: {done.returncode}"


def check_sh(source, scope):
    for line in source.replace("\\\n", " ").splitlines():
        for command in re.split(r" (?:&&|\|\||[|;&]) ", line):
            words = shlex.split(command, comments=True)
            while words and re.match(r"[A-Z_]+=", words[0]):
                words.pop(0)
            if words:
                check_command(Path(words[0]).name, words[1:])


def check_command(program, arguments):
    flags = [word.partition("=")[0] for word in arguments if re.match(r"--?[a-z]", word)]
    paths = [
        w.partition("::")[0]
        for w in arguments
        if re.match(r"(benchmarks|tests|notebooks|\.ci)/", w)
    ]
    for path in paths:
        assert list(ROOT.glob(path)), f"there is no {path}"

    if program == "make":
        targets = re.findall(r"^([\w.-]+):", (ROOT / "Makefile").read_text(), re.M)
        assert {word for word in arguments if "=" not in word} - {*flags} <= {*targets}, arguments
    elif program == "fpsketch":
        assert arguments[0] in [*main.commands, *flags], f"there is no command {arguments[0]}"
        command = main.commands.get(arguments[0], main)
        known = {name for option in command.params for name in option.opts + option.secondary_opts}
        assert {*flags} <= known | {"--help"}, arguments
    elif program.startswith("python") and arguments[:2] == ["-m", "fpsketch"]:
        check_command("fpsketch", arguments[2:])
    elif program.startswith("python") and paths and arguments[0] == paths[0]:
        script = (ROOT / paths[0]).read_text()
        assert [flag for flag in flags if f'"{flag}"' not in script] == [], arguments
    elif program == "pip":
        project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
        for extras in re.findall(r"\[(.+?)\]", " ".join(arguments)):
            assert {*extras.split(",")} <= project["optional-dependencies"].keys(), arguments


CHECKS = {"pycon": check_pycon, "python": exec, "console": check_console, "sh": check_sh}


def check_examples(text):
    scope = {"__name__": "__main__"}
    for language, source in BLOCK.findall(text):
        assert language in CHECKS.keys() | NOT_EXAMPLES, f"no check for ```{language}\n{source}"
        if language in CHECKS:
            CHECKS[language](textwrap.dedent(source), scope)


def anchors(page):
    headings = re.findall(r"^#+ (.+)", BLOCK.sub("", page.read_text("utf-8")), re.M)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def broken_links(page):
    text = re.sub(r"`.+?`|\$.+?\$", "", BLOCK.sub("", page.read_text("utf-8")))
    broken = []
    for link in re.findall(r'(?:\]\(|src="|href=")(?!\w+:)([^)"\s]+)', text):
        name, _, anchor = unquote(link).partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (
            anchor and target.suffix == ".md" and anchor not in anchors(target)
        ):
            broken.append(link)
    return broken


@each_page
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    check_examples(page.read_text("utf-8"))


@each_page
def test_links(page):
    assert broken_links(page) == []


@pytest.mark.parametrize(
    ("language", "right", "wrong"),
    [
        ("pycon", ">>> 1 + 1\n2", ">>> 1 + 1\n3"),
        ("python", "assert 1", "assert 0"),
        ("console", "$ echo a b c\na ... c", "$ echo a b c\na b"),
        ("console", "$ true", "$ false"),
        ("sh", "make test PYTHON=python3  # all", "cd . && make tests"),
        ("sh", "fpsketch sweep 01 --grid p=1", "fpsketch sweep 01 --grd p=1"),
        ("sh", ".venv/bin/fpsketch --version", ".venv/bin/fpsketch weep"),
        ("sh", "pytest tests/test_docs.py", "python benchmarks/absent.py"),
        ("sh", 'pip install ".[cluster]"', 'pip install ".[clutter]"'),
    ],
)
def test_a_wrong_example_is_noticed(language, right, wrong):
    check_examples(f"```{language}\n{right}\n```")
    with pytest.raises(AssertionError):
        check_examples(f"```{language}\n{wrong}\n```")


def test_a_broken_link_is_noticed(tmp_path):
    page = tmp_path / "a.md"
    page.write_text("# The `p` value\n[1](a.md#the-p-value) [2](#gone) ![3](b.png)")
    assert broken_links(page) == ["#gone", "b.png"]
