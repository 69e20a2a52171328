from derotate.studies.reproduce import reproduce


def test_the_grid_serves_a_share_too_small_for_the_ascent(tmp_path):
    (outcome,) = reproduce("blind-cpe-ofdma", tmp_path)
    ratios = {comparison.quantity: comparison for comparison in outcome.comparisons}
    plain, ascent, grid = (
        ratios[f"{label} over true-cpe, 8 subcarriers"]
        for label in ("dd-map", "blind, ascent", "blind, grid")
    )
    assert grid.low < grid.measured < grid.high < 1.1 < plain.low
    # With no more subcarriers than it trusts from the start, the ascent has nothing to choose.
    assert ascent.measured == plain.measured
    assert {path.suffix for path in outcome.files if path.stat().st_size} == {".csv", ".json", ".png"}
