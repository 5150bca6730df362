"""Run tutorials in an empty folder, with the dtdd that this Python has.

Run: ./run python docs/tutorials.py [--save] [NAME ...]

Without a name, all three run. With --save, the notebook keeps its new outputs.
"""

import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat

DOCS = Path(__file__).parent
NOTEBOOK, PAGES = "researcher.ipynb", ("planner.md", "engineer.md")
_BLOCK = re.compile(r"^(<!-- output -->\n)?```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def _run(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{shlex.join(arguments)} failed: {done.stderr}")
    return done.stdout


def run_page(name, folder):
    """Each line of a block marked as output must be among those that the commands before it printed."""
    printed = ""
    for is_output, kind, text in _BLOCK.findall((DOCS / name).read_text(encoding="utf-8")):
        if kind == "sh":
            lines = text.replace("\\\n", "").splitlines()
            printed = "".join(_run(folder, "-m", *shlex.split(line, comments=True)) for line in lines)
        elif kind == "python":
            printed = _run(folder, "-c", text)
        elif is_output:
            for line in text.splitlines():
                if " ".join(line.split()) not in " ".join(printed.split()):
                    raise RuntimeError(f"{name} shows {line!r}, but the output is:\n{printed}")


def run_notebook(folder):
    """The copy that ships in the package."""
    _run(folder, "-m", "dtdd", "example", NOTEBOOK)
    notebook = nbformat.read(Path(folder, NOTEBOOK), as_version=4)
    nbclient.execute(notebook, cwd=str(folder), record_timing=False)
    notebook.metadata.language_info = {"name": "python"}
    return notebook


def main():
    names = [argument for argument in sys.argv[1:] if argument != "--save"]
    for name in names or (NOTEBOOK, *PAGES):
        with tempfile.TemporaryDirectory() as folder:
            notebook = run_notebook(folder) if name == NOTEBOOK else run_page(name, folder)
        if notebook and "--save" in sys.argv:
            nbformat.write(notebook, DOCS / NOTEBOOK)
        print(f"{name} ran.", flush=True)


if __name__ == "__main__":
    main()
