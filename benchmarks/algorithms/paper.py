"""The listings of "LAGraph Algorithms" by their numbers, read from docs/paper.md."""

import re
from pathlib import Path

_PAGE = (Path(__file__).resolve().parents[2] / "docs" / "paper.md").read_text(encoding="utf-8")
LISTINGS = {
    int(k): text for k, text in re.findall(r"^## (\d+)\. .*?^```gb\n(.*?)^```", _PAGE, re.MULTILINE | re.DOTALL)
}
