"""Names for work, made from everything that decides its result."""

import hashlib
import json
from typing import Any

import numpy as np

from emuray.version import __version__


def fingerprint(*parts: Any, version: str = __version__) -> str:
    """16 hex digits from arrays and JSON values. By default each release of the package gives other names."""
    digest = hashlib.sha256(version.encode())
    for part in parts:
        digest.update(
            part.tobytes() if isinstance(part, np.ndarray) else json.dumps(part, sort_keys=True, default=str).encode()
        )
        digest.update(b"\0")
    return digest.hexdigest()[:16]
