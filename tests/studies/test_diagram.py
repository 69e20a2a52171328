import pytest

from derotate.golden import load_design
from derotate.studies.pages.diagram import block_diagram


@pytest.mark.parametrize(
    ("preset", "keys"),
    [("wifi-radio", ["version=1"]), ("nr-fr2-2x2", []), ("nr-fr2", ["hardware.input=equalised"])],
)
def test_each_node_of_the_full_receiver_is_drawn_in_a_named_block(preset, keys):
    boxes = {box.title: box.nodes for box in block_diagram(load_design(preset, keys)).boxes}
    assert "Demapper" in boxes and boxes.get("Receiver's own") is None
