"""TOML, as scenarios and projects are written."""

import re
import tomllib
from typing import Any

from dtdd.core._errors import quote
from dtdd.core._limits import MAX_NESTING
from dtdd.io._source import Source

_MAX_BYTES = 2**20
_REMEDIES = {  # By a pattern in the faulty line. The first that matches counts.
    r"[\u201c\u201d\u2018\u2019]": "use straight quotes",
    r"=\s*-?\d+,\d+\s*(#|$)": "write a decimal point, or put a list in square brackets",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true or false in lower case",
    r"\\": "write paths with / or in single quotes",
    r"=\s*\[?\s*[^\W\d]": "put text in double quotes",
    r"^[^=\[]*$": "start a comment with #",
}


def parse_toml(source: Source) -> dict[str, Any]:
    """Parse a file as TOML. An error quotes the faulty line, and suggests a remedy for the common slips."""
    if len(source.data) > _MAX_BYTES:
        raise source.error("it is past the limit of 1 MiB for a scenario or a project; check which file this is.")
    text = re.sub(r"\r+\n?", "\n", source.text()).replace("\u00a0", " ")
    try:
        if re.search(rf"^[ \t\[]{{0,200}}(?:[\w\"' -]{{1,200}}\.){{{MAX_NESTING}}}", text, re.MULTILINE):
            raise RecursionError  # The parser takes quadratic time over a long dotted key.
        return tomllib.loads(text)
    except RecursionError:
        raise source.error("it nests too deeply; flatten it.") from None
    except ValueError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
        remedies = (remedy for pattern, remedy in _REMEDIES.items() if re.search(pattern, line[:500]))
        remedy = next(remedies, "correct it there")
        raise source.error(f"{quote(line.strip())} is not valid TOML: {str(error)[:200]}; {remedy}.") from None
