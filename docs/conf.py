"""The manual as a site. Build it with: ./run python -m sphinx -W docs out/site"""

import re

import dtdd

project, release, copyright = "dtdd", dtdd.__version__, "2026, the dtdd maintainers"
extensions = ["myst_nb", "sphinx.ext.autodoc"]
html_theme, html_title = "furo", "dtdd"
html_static_path = html_css_files = ["site.css"]
smartquotes = False
default_role = "literal"
myst_heading_anchors = 3
nb_execution_mode = "off"  # The notebook is saved with its outputs, and a test runs it.
nb_mime_priority_overrides = [("html", "image/png", 0)]
autodoc_member_order = "groupwise"
autodoc_default_options = {"members": True, "undoc-members": True, "inherited-members": "tuple,dict,BaseException,Env"}
python_maximum_signature_line_length = 90

_NAMES = r"[a-z_][a-z_0-9]*(?:, [a-z_][a-z_0-9]*)*"


def _as_rst(app, what, name, thing, options, lines):
    """A docstring's `name: meaning` entries become a list, and each docs/page.md a link to that page."""
    if lines and lines[0].startswith("Alias for field number"):
        lines.clear()
    first, _, rest = "\n".join(lines).partition("\n\n")
    rest = re.sub(rf"^({_NAMES}): ", r"\n- **\1**: ", re.sub(r"\n +", " ", rest), flags=re.MULTILINE)
    rest = re.sub(rf"(?<=\.) ({_NAMES}): ", r"\n\n- **\1**: ", rest)
    rest = re.sub(r"^(- .*)\n(?=\S)", r"\1\n\n", rest, flags=re.MULTILINE)
    lines[:] = re.sub(r"docs/(\w+)\.md", r":doc:`\1`", f"{first}\n\n{rest}\n").split("\n")


def _list_public_names(app, page, source):
    if page == "api":
        is_class = {name: isinstance(getattr(dtdd, name), type) for name in dtdd.__all__ if name != "__version__"}
        for title, kind, wanted in (("Functions", "function", False), ("Classes", "class", True)):
            entries = "".join(f".. auto{kind}:: dtdd.{name}\n" for name, own in is_class.items() if own == wanted)
            source[0] += f"\n## {title}\n\n```{{eval-rst}}\n{entries}```\n"


def setup(app):
    app.connect("autodoc-process-docstring", _as_rst)
    app.connect("source-read", _list_public_names)
