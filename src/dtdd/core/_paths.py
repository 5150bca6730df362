"""The type of a file's name."""

import os

PathLike = str | os.PathLike[str]
