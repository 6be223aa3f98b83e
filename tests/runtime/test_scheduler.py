import numpy as np
import pytest

from harqflow.blocks import ConvolutionalCode, VectorSink, VectorSource
from harqflow.flowgraphs import mimo, nr, siso
from harqflow.runtime import (
    Anything,
    Block,
    BlockError,
    Context,
    Flag,
    Flowgraph,
    Llr,
    Symbols,
    simulate,
)


class Accumulate(Block):
    def work(self, llr: Llr, ack: Flag, context: Context) -> Llr:
        context.state["sum"] = context.state.get("sum", 0) + llr
        return context.state["sum"]


class Halve(Block):
    def work(self, llr: Llr, back: Llr) -> Llr:
        return llr + back / 2


class Enough(Block):
    def work(self, llr: Llr) -> Flag:
        return llr[:, 0] >= 7


def nested(values):
    graph = Flowgraph(
        source=VectorSource(np.array(values, float)[:, None]), add=Accumulate(), halve=Halve()
    )
    graph.add(check=Enough(), sink=VectorSink()).connect("source", "add", "halve", "check")
    graph.feedback("halve", "halve.back", iterations=3).feedback("check", "add", rounds=4)
    return graph.connect("halve", "sink")


def test_loops_nest_and_each_frame_keeps_its_own_state():
    # Three iterations multiply by 1.75, so a frame leaves once its sum reaches 4.
    trace = nested([4, 0.5, 2, 1.5]).run(probes="all")
    assert trace.rounds.tolist() == [1, 4, 2, 3]
    assert trace["sink"].ravel().tolist() == [7, 3.5, 7, 7.875]
    assert [each.frames.tolist() for each in trace.history("add")] == [
        [0, 1, 2, 3],
        [1, 2, 3],
        [1, 3],
        [1],
    ]
    assert [len(trace.history(name)) for name in ("source", "check", "halve", "sink")] == [
        1,
        4,
        12,
        1,
    ]


def test_a_loop_that_never_acks_stops_at_its_bound():
    assert nested([0, -1]).run().rounds.tolist() == [4, 4]


@pytest.mark.parametrize(
    ("build", "snr_db"),
    [
        (lambda: siso(rounds=4, fading="long", check="distance"), 3),
        (lambda: mimo(check="minllr", rounds=4), 6),
        (lambda: nr(payload=104, uses=48, tx=2, rx=2, iterations=4, detector="mmse"), 0),
    ],
)
def test_counts_do_not_depend_on_the_batch(build, snr_db):
    first, *others = (
        simulate(build(), snr_db, frames=150, batch=b, workers=1)[0] for b in (None, 1, 7)
    )
    assert others == [first, first]
    assert 1 < first.mean_rounds < 4


def test_leaving_an_iteration_loop_early_changes_no_value():
    class Keep(Block):
        def work(self, llr: Llr) -> Llr:
            return llr

    graph = mimo(iterations=10, check="minllr").add(keep=Keep()).connect("decoder.llr", "keep")
    # A probe inside the loop makes every frame take every iteration.
    quick, full = graph.run(300, snr_db=12), graph.run(300, snr_db=12, probes=["detector"])
    np.testing.assert_array_equal(quick["keep"], full["keep"])
    assert len(full.history("detector")) == 20


class Through(Block):
    def work(self, data: Anything) -> Anything:
        return data


@pytest.mark.parametrize(
    ("build", "ports"),
    [
        (lambda: siso(code=ConvolutionalCode("5,7,5", puncture=[1, 1, 1, 1, 1, 0])), []),
        (lambda: siso(check="distance", blocks=2), []),
        (lambda: siso(combining="chase"), ["buffer.h"]),
        (lambda: mimo(rounds=4), ["reinterleaver.data", "buffer.y", "buffer.h"]),
        (lambda: mimo(detector="mmse", blocks=2, spread=2), ["reinterleaver.data", "buffer.h"]),
    ],
)
def test_reading_through_a_deferred_array_changes_no_value(build, ports):
    """A NumPy block on an edge makes the runtime lay the values out in full."""
    graph = laid_out = build().add(keep=Through()).connect("deinterleaver", "keep")
    for number, port in enumerate(["interleaver.data", "deinterleaver.data", *ports]):
        laid_out = laid_out.insert(port, Through(), name=f"through{number}")
    deferred, full = (each.run(70, snr_db=7) for each in (graph, laid_out))
    np.testing.assert_array_equal(deferred["keep"], full["keep"])
    np.testing.assert_array_equal(deferred["sink.bit_errors"], full["sink.bit_errors"])
    assert deferred.rounds.tolist() == full.rounds.tolist() and len(set(full.rounds)) > 1


class Faulty(Block):
    fault: str

    def work(self, llr: Llr, context: Context) -> Llr:
        if context.round < 2:
            return llr
        if self.fault == "raise":
            raise KeyError("oops")
        if self.fault == "in place":
            llr *= 2
        if self.fault == "shape":
            return llr[:, 0]
        return np.where((context.frames == context.frames[1])[:, None, None], np.nan, llr)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("raise", "KeyError: 'oops'"),
        ("in place", "read-only"),
        ("shape", "has shape"),
        ("nan", "NaN"),
    ],
)
def test_a_fault_names_the_block_the_round_and_the_frames(fault, cause):
    resent = np.flatnonzero(siso().run(16, snr_db=0).rounds == 2)
    frames = f"{resent[1]}:" if fault == "nan" else f"{resent[0]}, {resent[1]},"
    with pytest.raises(
        BlockError, match=f"'faulty' failed in round 2 at 0 dB on frames {frames}.*{cause}"
    ):
        siso().insert("detector.llr", Faulty(fault)).run(16, snr_db=0)


def passing(kind, change):
    class Passing(Block):
        def work(self, x: kind) -> kind:
            return change(x)

    return Passing()


@pytest.mark.parametrize("then_numpy", [False, True])
@pytest.mark.parametrize(("length", "place"), [(1, 0), (7, 3), (16, 0), (37, 36)])
@pytest.mark.parametrize(
    ("kind", "number", "cause"),
    [
        (Llr, np.nan, "NaN"),
        (Symbols, complex(0, np.nan), "NaN"),
        (Symbols, -np.inf, "an infinite value"),
        (Llr, np.inf, None),
    ],
)
def test_one_unsound_number_is_found(kind, number, cause, length, place, then_numpy):
    data = np.zeros((50, length), complex if kind is Symbols else float)
    data[34, place] = 2
    graph = Flowgraph(
        source=VectorSource(data),
        spoiler=passing(kind, lambda x: np.where(x == 2, number, x).astype(x.dtype)),
        **({"cleaner": passing(kind, np.nan_to_num)} if then_numpy else {}),
        sink=VectorSink(),
    )
    graph.connect(*graph.blocks)
    if cause is None:
        assert graph.run(50)["sink"][34, place] > 1e38
    else:
        with pytest.raises(BlockError, match=f"'spoiler' failed .* on frames 34: .* holds {cause}"):
            graph.run(50)
