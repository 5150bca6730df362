"""The examples that ship with the package."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from dtdd.core._errors import InputError, hint, quote


class Example(NamedTuple):
    """What an example is about, and the other examples that it reads."""

    about: str
    needs: tuple[str, ...] = ()


EXAMPLES = {
    "street.csv": Example("A small network with weights, a demand and a guarantee"),
    "avenue.csv": Example("A network for simulations"),
    "sites.csv": Example("A made-up town's poles, for planning"),
    "buildings.geojson": Example("That town's buildings"),
    "subscribers.csv": Example("Its subscribers' addresses"),
    "new-subscribers.csv": Example("The addresses that join in its second year"),
    "researcher.ipynb": Example("The notebook that compares your own scheduler with the optimum"),
    "own_scheduler.py": Example("A scheduler and a policy of one's own"),
    "sionna_paths.py": Example("A function that saves Sionna RT's paths as a table"),
    "learn_modes.py": Example("An agent that learns in the Gymnasium environment"),
    "relay-sweep.toml": Example("A study of what each further relay brings"),
    "gain-over-dddsu.toml": Example("A study of dynamic TDD against DDDSU, on an NR frame"),
    "cross-link.toml": Example("A study of that gain under interference"),
    "load-sweep.toml": Example("A study of bursty traffic from light load to overload", needs=("avenue.csv",)),
    "paper-sensitivity.toml": Example("A study of the paper's ambiguities"),
}
_SPELLINGS = {spelling: name for name in EXAMPLES for spelling in (name, name.partition(".")[0])}


def _full_name(name: object) -> str:
    """An example's file name, from a name that may lack its ending."""
    full_name = _SPELLINGS.get(str(name).lower().removeprefix("examples/"))
    if full_name is None:
        raise InputError(
            f"there is no example {quote(name)}; use one of {', '.join(EXAMPLES)}.{hint(name, _SPELLINGS)}"
        )
    return full_name


def with_companions(names: Iterable[str]) -> list[str]:
    """The file names of some examples and of those that they need, each once. `all` stands for every example."""
    full_names: list[str] = []
    for name in names:
        full_names += EXAMPLES if name == "all" else [_full_name(name)]
    return list(dict.fromkeys(file for name in full_names for file in (name, *EXAMPLES[name].needs)))


def example(name: str) -> Path:
    """The path of an example inside the installed package, such as "street.csv". `dtdd example` lists them."""
    name = _full_name(name)
    package = Path(__file__).parents[2]
    in_clone = package.parents[1] / ("docs" if name.endswith(".ipynb") else "examples") / name
    return in_clone if package.parent.name == "src" and in_clone.is_file() else package / "examples" / name
