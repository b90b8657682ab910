"""Where results are written, and where the notebooks are: in a clone, or installed."""

from pathlib import Path

PACKAGE = Path(__file__).parents[1]
_IN_A_CLONE = not (PACKAGE / "notebooks").is_dir()


def project_root() -> Path:
    """The clone that this library runs from, or else the working folder."""
    if _IN_A_CLONE:
        return PACKAGE.parent
    return Path.cwd()


def shipped_notebooks() -> Path:
    """Their folder stands beside the library in a clone, and inside it in a wheel."""
    if _IN_A_CLONE:
        return PACKAGE.parent / "notebooks"
    return PACKAGE / "notebooks"
