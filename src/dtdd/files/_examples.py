"""The examples that ship with the package."""

from pathlib import Path


def examples_folder() -> Path:
    """In a wheel it is inside the package, and in a clone beside `src`."""
    package = Path(__file__).parents[1]
    return package / "examples" if (package / "examples").is_dir() else package.parents[1] / "examples"
