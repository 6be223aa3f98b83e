"""Blocks, flowgraphs, and the Monte Carlo driver that runs them."""

from .block import Block
from .context import Context
from .errors import BlockError, FlowgraphError
from .flowgraph import Flowgraph
from .montecarlo.api import compare, read_store, replay, simulate
from .montecarlo.point import Point
from .montecarlo.results import Results
from .ports import Anything, Bits, Flag, Gains, Llr, Symbols, Tally, Values
from .testing import check_block
from .trace import Trace

__all__ = [
    "Anything",
    "Bits",
    "Block",
    "BlockError",
    "Context",
    "Flag",
    "Flowgraph",
    "FlowgraphError",
    "Gains",
    "Llr",
    "Point",
    "Results",
    "Symbols",
    "Tally",
    "Trace",
    "Values",
    "check_block",
    "compare",
    "read_store",
    "replay",
    "simulate",
]
