"""Libraries that only some commands need."""

import importlib
import importlib.util
import os
import subprocess
import sys
from typing import Any

from dtdd.core._errors import InputError


def needed(module: str, extra: str, purpose: str) -> Any:
    """Import a module from an extra, or raise InputError with the line that installs it.

    In a clone, `./run` names itself as the installer, and the extra is added when it is first needed.
    """
    if (installer := os.environ.get("DTDD_INSTALLER")) and importlib.util.find_spec(module.partition(".")[0]) is None:
        subprocess.run([sys.executable, installer, "install", extra], check=False)
        importlib.invalidate_caches()
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f'{purpose} needs {module.partition(".")[0]}; install dtdd with its extra, as in: pip install ".[{extra}]"'
        ) from None
