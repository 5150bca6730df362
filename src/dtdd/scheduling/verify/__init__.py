"""The independent check. It shares no code with the solvers, so other layers may import it directly."""

from dtdd.scheduling.verify._check import coupling_of, require_valid, verify

__all__ = ["coupling_of", "require_valid", "verify"]
