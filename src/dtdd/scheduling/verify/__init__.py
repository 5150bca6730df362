"""The independent check. It shares no code with the solvers, so other layers may import it directly."""

from dtdd.scheduling.verify._check import require_valid, verify

__all__ = ["require_valid", "verify"]
