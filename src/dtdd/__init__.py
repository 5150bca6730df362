"""Provably optimal dynamic TDD schedules for self-backhauled millimetre-wave networks.

`__init__.pyi` lists the whole public interface. Each name is imported on first use, so that `dtdd --help` does not
wait for NumPy or numba.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
