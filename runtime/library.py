"""Where the library's programs are kept."""

from pathlib import Path

FOLDER = Path(__file__).parents[1] / "algorithms"


def names(folder: Path = FOLDER) -> list[str]:
    """Those of the programs in a folder."""
    return sorted(path.stem for path in folder.glob("*.gb"))
