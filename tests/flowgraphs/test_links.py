import json
import math

import pytest

from harqflow import flowgraphs
from harqflow.flowgraphs import mimo, nr, outage, outage_of, siso
from harqflow.runtime import simulate


def measured(graph, snr_db=None, **options):
    return simulate(graph, snr_db, workers=1, **options)[0]


def test_the_reference_rows_that_are_quick(shared):
    rows = [
        row for row in json.loads((shared / "reference/link.json").read_text()) if row["fer"] > 3e-3
    ]
    assert len(rows) >= 20
    for row in rows:
        point = measured(getattr(flowgraphs, row["link"])(**row["set"]), row["snr_db"], errors=300)
        spread = (
            0 if row["link"] == "siso" else 0.2 if "check" in row["set"] else 0.1
        )  # of interleavers
        for name in ("fer", "undetected_rate"):
            error = math.sqrt(max(row[name], 1 / point.frames) / point.frames)
            assert abs(getattr(point, name) - row[name]) <= 4 * error + spread * row[name], row
        error = (point.mean_rounds_high - point.mean_rounds_low) / 3.92
        assert abs(point.mean_rounds - row["mean_rounds"]) <= 4 * error + spread / 10, row


@pytest.mark.parametrize(("ebn0_db", "fer"), [(2, 7.18e-2), (3, 1.00e-2), (4, 7.28e-4)])
def test_aff3cts_curve_for_133_171(ebn0_db, fer):
    point = measured(
        siso(code="133,171", uses=140, rounds=1, fading="none"), ebn0_db=ebn0_db, errors=500
    )
    assert point.fer == pytest.approx(fer, rel=4 * math.sqrt(1 / 500 + 1 / 10_000))


@pytest.mark.parametrize(("ebn0_db", "fer"), [(1.5, 1.34e-1), (2, 1.41e-2), (2.5, 6.36e-4)])
def test_aff3cts_curve_for_wimax_ldpc(shared, ebn0_db, fer):
    link = siso(code=shared / "vectors/alist/wimax_576_0.5.alist", rounds=1, fading="none")
    assert measured(link, ebn0_db=ebn0_db, errors=100).fer == pytest.approx(
        fer, rel=3.5 * math.sqrt(2 / 100)
    )


def test_an_ldpc_code_iterates_with_the_mimo_detector(shared):
    code = str(shared / "vectors/alist/wimax_576_0.5.alist")
    once, often = (measured(mimo(code=code, iterations=n), 4, frames=600) for n in (1, 4))
    assert often.fer_high < once.fer_low


@pytest.mark.parametrize(
    ("settings", "snr_db", "fer", "rounds"),
    [
        ({}, 10, 3.643e-3, 2 - math.exp(-0.1)),
        ({"input": "discrete"}, 10, 8.767e-3, 2),
        ({"input": "discrete"}, 20, 9.720e-5, 2),
        ({"input": "discrete", "fading": "long"}, 10, 5.086e-2, 2),
        ({"tx": 2, "rx": 2, "modulation": "4qam", "rate": 4, "input": "bound"}, 6, 5.59e-3, 1.628),
    ],
)
def test_known_outage_probabilities(settings, snr_db, fer, rounds):
    point = measured(outage(**settings), snr_db, frames=400_000)
    assert abs(point.fer - fer) < 4.4 * math.sqrt(fer / 400_000)
    assert point.mean_rounds == pytest.approx(rounds, abs=4.4 * 0.5 / math.sqrt(400_000) + 5e-4)


@pytest.mark.parametrize("link", [siso, mimo])
@pytest.mark.parametrize(
    "settings", [{}, {"rounds": 4}, {"fading": "long"}, {"fading": "long", "rounds": 4}]
)
def test_no_link_beats_its_outage_bound(link, settings):
    graph = link(**settings)
    real, ideal = (
        simulate(g, [-2, 2, 6], frames=3000, workers=1) for g in (graph, outage_of(graph))
    )
    assert real["ebn0_db"] == pytest.approx(ideal["ebn0_db"]) and ideal[0].fer > 0
    assert all(point.fer_high >= bound.fer_low for point, bound in zip(real, ideal, strict=True))


def test_the_outage_link_meets_the_same_fades():
    first = [
        g.run(5, snr_db=3, probes=["channel.h"]).history("channel.h")[0]
        for g in (mimo(), outage_of(mimo()))
    ]
    assert (first[0].values == first[1].values).all()


@pytest.mark.parametrize(
    ("build", "order"),
    [
        (lambda: mimo(), 8),
        (lambda: mimo(fading="long", rounds=4), 4),
        (lambda: siso(rounds=8, code="5,7"), 4),
        (lambda: siso(combining="chase", rounds=3), 3),
        (lambda: siso(blocks=2, spread=2, code="none", rounds=1), 2),
        (lambda: mimo(rotation="identity"), None),
        (lambda: outage(input="discrete", rate=2), 0),
    ],
)
def test_a_link_says_which_order_it_should_reach(build, order):
    assert build().diversity == order


def test_values_forgive_case_spaces_and_brackets():
    spelt = mimo(modulation=" QPSK ", code="[5, 7]", fading="Long", rounds="2", Rotation="TAST")
    assert measured(spelt, 5, frames=300) == measured(mimo(fading="long"), 5, frames=300)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: siso(round=4), "did you mean 'rounds'"),
        (lambda: siso(fading="shrot"), "did you mean 'short'"),
        (lambda: siso(code="5,8"), "octal"),
        (lambda: siso(code="5,7,7"), "200 coded bits do not divide"),
        (lambda: siso(uses=1), "do not divide into the steps and tail"),
        (lambda: mimo(uses=33), "multiple of 2"),
        (lambda: mimo(check="distance"), "impractical"),
        (lambda: mimo(modulation="64qam"), r"2\^24 hypotheses.*sphere"),
        (lambda: mimo(blocks=3, spread=2), "spread must divide blocks"),
        (lambda: siso(rotation="golden"), "tx=2"),
        (lambda: siso(list_size=4), "only with check=crc"),
        (lambda: siso(code="missing.alist"), "cannot read"),
        (lambda: siso(uses=10**7), "may have"),
        (lambda: siso(rounds=2.5), "whole number"),
        (lambda: outage(rate=-1), "positive"),
        (lambda: nr(rv="0,4"), "0 to 3"),
    ],
)
def test_bad_settings_name_the_cause(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()
