"""Record a release's signatures, flags and outputs, for later releases to be compared with.

Run, with that release's dtdd: python record.py FOLDER
"""

import contextlib
import html.parser
import inspect
import io
import json
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import dtdd
from dtdd.cli._app import run

HERE = Path(__file__).parent
COMMANDS = ("solve", "verify", "evaluate", "drop", "links", "plan", "export", "audit", "simulate", "paper", "study")
COMMANDS += ("example", "compile")
PICTURES = (".pdf", ".png", ".svg")  # Their bytes belong to Matplotlib's version.


def parameters_of(function):
    """Each as [name, kind, default]."""
    return [
        [one.name, one.kind.name, "required" if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def members_of(kind):
    """A class's public attributes, with the parameters of those that are dtdd's own methods."""
    members = {}
    for name in (name for name in dir(kind) if not name.startswith("_")):
        owner = next(base for base in kind.__mro__ if name in vars(base))
        if owner.__module__.startswith("dtdd"):
            member = vars(owner)[name]
            members[name] = parameters_of(member) if inspect.isfunction(member) else None
    return members


def signatures():
    """By public name. Methods and attributes are listed as Class.name."""
    found = {}
    for name in dtdd.__all__:
        value = getattr(dtdd, name)
        has_builtin_signature = isinstance(value, type) and issubclass(value, Exception | dict)
        found[name] = parameters_of(value) if callable(value) and not has_builtin_signature else None
        if isinstance(value, type):
            found |= {f"{name}.{member}": parameters for member, parameters in members_of(value).items()}
    return found


def output_of(arguments):
    """A command's exit status, and what it prints on standard output."""
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()):
        status = run(arguments)
    return status, out.getvalue()


def flags(help_flag="--help"):
    """By command, each flag and whether it takes a value."""
    found = {}
    for command in COMMANDS:
        rows = re.findall(r"^  ((?:-\w, )?--[\w-]+)( \S)?", output_of([command, help_flag])[1], re.MULTILINE)
        found[command] = {flag: bool(value) for spellings, value in rows for flag in spellings.split(", ")}
    return found


class PageText(html.parser.HTMLParser):
    """A report's text, without its scripts and pictures."""

    def __init__(self, page):
        super().__init__()
        self.text = ""
        self._hidden = 0
        self.feed(page)

    def handle_starttag(self, tag, attrs):
        self._hidden += tag in ("script", "style", "svg")

    def handle_endtag(self, tag):
        self._hidden -= tag in ("script", "style", "svg")
        self.text += "\n" * (tag in ("tr", "p", "h1", "h2", "h3", "li"))

    def handle_data(self, data):
        if not self._hidden and data.strip():
            self.text += f"{' '.join(data.split())} | "


def commands():
    """By name, each command's arguments."""
    lines = (line.partition(": ") for line in (HERE / "commands.txt").read_text().splitlines())
    return {name: shlex.split(command) for name, _, command in lines if not name.startswith("#")}


def record_outputs(folder, among_buildings=()):
    """Run every command. NAME.txt gets its exit status and output, and its files are kept beside that.

    among_buildings: more flags, for the commands that take buildings.
    """
    with tempfile.TemporaryDirectory() as work, contextlib.chdir(work):
        shutil.copytree(HERE / "inputs", work, dirs_exist_ok=True)
        for name, arguments in commands().items():
            status, text = output_of([*arguments, *(among_buildings if "--buildings" in arguments else ())])
            Path(f"{name}.txt").write_text(f"exit status {status}\n{text}", encoding="utf-8")
        for page in Path().rglob("*.html"):
            Path(f"{page}.txt").write_text(PageText(page.read_text(encoding="utf-8")).text, encoding="utf-8")
        inputs = [path.name for path in (HERE / "inputs").iterdir()]
        left_out = shutil.ignore_patterns(*inputs, "*.html", "__pycache__", *(f"*{ending}" for ending in PICTURES))
        shutil.copytree(work, folder, ignore=left_out)


def one_a_line(data):
    return "{\n" + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in data.items()) + "\n}\n"


if __name__ == "__main__":
    target = Path(sys.argv[1]).resolve()
    record_outputs(target / "outputs")
    (target / "signatures.json").write_text(one_a_line(signatures()))
    (target / "flags.json").write_text(one_a_line(flags()))
