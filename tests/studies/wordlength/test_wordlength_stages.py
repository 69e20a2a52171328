"""Wordlength studies on the optional nodes of the stages before the last pass."""

import numpy as np
import pytest
from fxpmath import Fxp

from derotate.fixedpoint import node_table
from derotate.golden import changed, load_design, transmit
from derotate.studies import wordlength as study
from derotate.studies.wordlength.output import tables
from derotate.studies.wordlength.tuning.searching import Candidate, Result
from derotate.studies.wordlength.tuning.space import Space

DESIGN = load_design(overrides={"link.fft_size": 16, "link.pilots": [0, 4, 8, 12]})
BATCH = transmit(DESIGN, 512, np.random.default_rng(5)).batch(16)


def optional(design):
    return {name for name, node in node_table(design).items() if node.split_from}


def space_of(design, *keep):
    return Space.of(design, [study.Recorded.of(design, BATCH)], keep=keep)


def test_only_the_optional_nodes_that_differ_from_their_parents_are_named():
    space = space_of(changed(DESIGN, {"formats.draft_fft": "fxp-s9/5", "formats.start_angle": "fxp-s8/8"}))
    uniform = space.uniform(10)
    assert not optional(space.apply(uniform))
    assert optional(space.apply(uniform | {"draft_fft": 8, "start_fft": 8})) == {"draft_fft"}
    assert optional(space.apply(uniform | {"draft_fft": 8})) == {"draft_fft", "start_fft"}
    assert not optional(space.apply(uniform | {"draft_sample": 12}))


def test_a_kept_node_keeps_its_format_in_every_stage():
    space = space_of(DESIGN, "fft")
    narrowest = space.apply(space.lowest | {"angle": 8})
    assert not {"fft", "draft_fft", "start_fft"} & narrowest.formats.keys()
    assert "draft_angle" in optional(narrowest)
    assert not any(node.split_from for node in space_of(DESIGN, "drafts").nodes.values())


@pytest.mark.parametrize("coarse", ["fft", "draft_fft", "start_fft"])
def test_the_range_report_blames_the_stage_at_fault(coarse):
    fine = {f"formats.{name}": "fxp-s14/10" for name in ("fft", "draft_fft", "start_fft")}
    report = study.range_report(study.Bench(changed(DESIGN, fine | {f"formats.{coarse}": "fxp-s4/0"}), BATCH))
    assert report.blame.name == coarse
    assert report.blame.loss_db == pytest.approx(report.loss_db, rel=0.2)


def test_a_draft_can_be_swept_and_forgives_more_than_the_last_pass():
    bench = study.Bench(changed(DESIGN, {"formats.draft_fft": "fxp-s14/10"}), BATCH)
    [start], [last] = (study.sweep(bench, key, [7]).losses for key in ("start_fft", "fft"))
    assert start.high < last.low


def test_the_format_table_shows_an_optional_node_beside_its_parent_s_old_format():
    tuned = study.formats_like(DESIGN, start_fft=Fxp(dtype="fxp-s7/4"))
    rows = tables.format_table(DESIGN, [Result(0.1, Candidate(tuned, None, None), None, None)]).rows
    assert [row for row in rows if "_fft" in row[0]] == [["start_fft", "fxp-s14/10", "fxp-s7/4"]]
