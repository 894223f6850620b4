"""Import slow libraries on first use. A small state with real radios needs none of them."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

__all__ = ["cp", "highspy", "load_all", "loading_s", "nx", "optimize", "sparse"]
_NAMES = ("cvxpy", "highspy", "networkx", "scipy.optimize", "scipy.sparse")


class _Lazy:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(importlib.import_module(self._name), attribute)


if TYPE_CHECKING:
    import cvxpy as cp
    import highspy
    import networkx as nx
    from scipy import optimize, sparse
else:
    cp, highspy, nx, optimize, sparse = map(_Lazy, _NAMES)


def loading_s(name: str) -> float:
    """Estimate how long the first use of one of these libraries takes."""
    return 0.0 if name in sys.modules else 0.6


def load_all() -> None:
    """Import them all now, so that forked solves need not."""
    for name in _NAMES:
        importlib.import_module(name)
