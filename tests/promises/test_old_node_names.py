"""A renamed node answers to its old name wherever a user names it."""

import pytest

from derotate.common.errors import InputError
from derotate.design.loading import design_text
from derotate.design.node_names import RENAMED, with_both_names
from derotate.fixedpoint import node_table
from derotate.fixedpoint.stages import node_names
from derotate.golden import Design, changed, load_design
from derotate.studies.wordlength.sweeps import check_sweep


def test_each_old_name_leads_to_a_node_and_hides_none():
    assert set(RENAMED.values()) <= set(node_names()) and not set(RENAMED) & set(node_names())


@pytest.mark.parametrize(("version", "saved"), [(1, "put_back"), (2, "noise_restoration")])
def test_either_name_overrides_the_other_and_the_version_says_which_is_saved(version, saved):
    design = load_design("wifi-radio", [f"version={version}"])
    old, new = (
        changed(design, {f"formats.{name}": "fxp-u6/6"}) for name in ("put_back", "noise_restoration")
    )
    assert old == new != design
    assert node_table(old)["put_back"].format.dtype == old.formats["put_back"].dtype == "fxp-u6/6"
    assert f'\n{saved} = "fxp-u6/6"' in design_text(old)


def test_both_names_may_be_given_only_if_they_agree():
    both = with_both_names({"decision_error": "fxp-s8/5"})
    assert len(both) == 2 and list(Design(formats=both).formats) == ["decision_error"]
    with pytest.raises(InputError, match=r"formats\.pull is an older name of formats\.decision_error"):
        changed(Design(), {"formats": both | {"pull": "fxp-s9/6"}})


def test_a_sweep_takes_an_old_name():
    design = load_design("wifi-radio")
    assert check_sweep(design, "pull", [8]) == ("Width of decision_error (bits)", [8])
    assert check_sweep(design, "pull.rounding", ["truncate"])[0] == "Rounding of decision_error"
