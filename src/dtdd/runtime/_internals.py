"""Whether to use the private interfaces of numba and Python that save time. Each use has a public fallback."""

import os

USE_INTERNALS = os.environ.get("DTDD_PUBLIC_ONLY", "0") in ("", "0")
