"""What `read` may be told of a file."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..compiler.ir.errors import Error
from ..runtime.containers.edges.entries import check_options

DOCUMENTS = ("graphml", "gexf", "gml")
FORMATS = ("mtx", "edges", "dimacs", "metis", "pajek", *DOCUMENTS, "npz", "parquet", "arrow")


@dataclass
class Options:
    directed: bool | None
    dup: str | None
    header: bool | None
    columns: Sequence[int | str] | None
    encoding: str | None
    format: str | None

    def __post_init__(self) -> None:
        check_options(self.directed, self.dup, self.columns)
        if self.format not in (None, *FORMATS):
            raise Error(f"format cannot be {self.format!r}", fix=f"use one of {', '.join(map(repr, FORMATS))}")
        if not isinstance(self.header, bool | np.bool_ | None):
            raise Error(f"header must be True, False or None, not {self.header!r}")
        if not isinstance(self.encoding, str | None):
            raise Error(f"encoding must be a name such as 'cp1251', not {self.encoding!r}")
        self.header = None if self.header is None else bool(self.header)
