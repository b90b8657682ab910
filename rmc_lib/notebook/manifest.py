"""Where and with what a result was computed."""

import platform
import re
from importlib.metadata import version
from pathlib import Path

from rmc_lib.support.threads import thread_count


def hardware() -> str:
    """The processor, its usable cores and the operating system."""
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    name = found[1] if found else platform.processor() or platform.machine()
    return f"{thread_count()} cores of {name}, {platform.system()}"


def versions(*packages: str) -> dict[str, str]:
    """Of Python, the numerical packages, and any others that are named."""
    names = ("numpy", "scipy", "numba", *packages)
    return {"python": platform.python_version()} | {name: version(name) for name in names}
