import ast
import inspect
from dataclasses import replace

import numpy as np
import pytest

from derotate.common.errors import InputError
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.fixedpoint.receivers.ici import solver as ici_solver
from derotate.fixedpoint.stages import make_stage as make_fixed
from derotate.fixedpoint.stages import node_names, node_table
from derotate.golden import changed, load_design
from derotate.link.ofdm import complex_noise, power
from derotate.link.transmission import transmit
from derotate.studies.models import make_receiver
from derotate.studies.reproduce.ici.paper import EVA, EVERY_NINTH, ICI_RECEIVERS, estimated, lte

# The table's reciprocal is off by up to 2^-10, and seven steps round to 2^-12; the matrices are near 1.
SOLVER_ERROR = 2.0**-8
SMALL = {"link.frame_symbols": 4, "ici.estimator": "least-squares", "ici.harmonics": 1}


def normal_equations(energy, solution):
    """Return [A | b] for a signal of this energy in each sample, (symbols, 7, 8)."""
    orders = np.r_[0:4, -3:0]
    matrix = (np.fft.fft(energy) / energy.shape[1])[:, orders[:, None] - orders]
    return np.concatenate([matrix, matrix @ solution[..., None]], axis=2)


def solved(systems):
    q = Quantiser(node_table(lte()), len(systems))
    table = Fixed.table(systems.transpose(1, 2, 0), q.format("ici_correlation"))
    result = ici_solver.solve(q, table[..., 0])
    assert result.raw.dtype.kind == "i"
    return result.to_complex().T, q.overflow


@pytest.mark.parametrize("level", [2.0**-4, 0.6, 1.0, 12.0])
def test_the_solver_finds_the_solution_at_any_level(rng, level):
    solution = 0.3 * complex_noise(rng, (200, 7))
    found, overflow = solved(normal_equations(level * power(complex_noise(rng, (200, 1024))), solution))
    assert np.abs(found - solution).max() < SOLVER_ERROR
    assert not overflow.any()


@pytest.mark.parametrize("rank", range(7))
def test_a_singular_system_is_solved_in_its_first_unknowns(rng, rank):
    energy = np.zeros((50, 60))
    energy[:, np.arange(rank) * (60 // max(rank, 1))] = 60 / max(rank, 1)
    systems = normal_equations(np.roll(energy, 7, axis=1), 0.2 * complex_noise(rng, (50, 7)))
    found, overflow = solved(systems)
    assert (np.linalg.matrix_rank(systems[..., :7]) == rank).all()
    assert np.count_nonzero(found.any(axis=0)) == rank
    assert np.abs(systems[..., :7] @ found[..., None] - systems[..., 7:]).max() < SOLVER_ERROR
    assert not overflow.any()


def test_a_nearly_singular_system_is_solved_or_flagged(rng):
    energy = np.exp(-(((np.arange(256) - 128) / rng.uniform(1, 60, (500, 1))) ** 2))
    systems = normal_equations(energy / energy.mean(axis=1, keepdims=True), np.eye(1, 7))
    found, overflow = solved(systems)
    residual = np.abs(systems[..., :7] @ found[..., None] - systems[..., 7:]).max(axis=(1, 2))
    # What a dropped pivot leaves is of the order of the floor.
    assert (residual[~overflow] < 2.0**-ici_solver.PIVOT_FLOOR_BITS).all()
    assert overflow.mean() < 0.5


def test_a_solution_out_of_range_raises_the_flag():
    assert solved(normal_equations(np.full((1, 64), 0.01), 100 * np.eye(1, 7)))[1].all()


def test_the_solver_never_divides_or_converts():
    tree = list(ast.walk(ast.parse(inspect.getsource(ici_solver))))
    assert not [node for node in tree if isinstance(node, ast.Div | ast.FloorDiv)]
    assert not {node.attr for node in tree if isinstance(node, ast.Attribute)} & {"to_float", "to_complex"}


@pytest.mark.parametrize("name", ICI_RECEIVERS)
@pytest.mark.parametrize(
    "design",
    [
        lte(),
        lte(EVA, {"ici.iterations": 3}),
        lte(EVA, EVERY_NINTH, estimated("separated"), {"ici.channel_symbols": 5}),
        lte(EVA, EVERY_NINTH, estimated("one-shot")),
        load_design("best-match", SMALL | {"link.fft_size": 128, "link.qam": 64}),
        load_design("best-match", SMALL | {"link.fft_size": 32, "link.qam": 2, "channel.known": False}),
    ],
    ids=["awgn", "eva", "separated", "one-shot", "odd-fft", "bpsk"],
)
def test_the_error_against_golden_is_a_tenth_of_a_db_of_the_noise(rng, name, design):
    design = design.with_receiver(name)
    batch = transmit(design, 24, rng).batch(15)
    golden, fixed = (make_receiver(design, model)(batch) for model in ("golden", "fixed"))
    errors = (power(fixed.symbols - golden.symbols) * golden.weights)[:, design.link.active_bins]
    # The median, because one decision that falls the other way moves a whole symbol's fit.
    assert np.median(errors) / np.log(2) < (10**0.01 - 1) * batch.noise_variance


@pytest.mark.parametrize("name", ICI_RECEIVERS)
def test_each_can_start_the_refinement(rng, name):
    design = lte({"receiver": "refined", "refine.start": name})
    sent = transmit(design, 24, rng)
    batch, active = sent.batch(18), design.link.active_bins
    start, golden, fixed = (
        power(make_receiver(design.with_receiver(receiver), model)(batch).symbols - sent.symbols)[
            :, active
        ].mean()
        for receiver, model in ((name, "golden"), ("refined", "golden"), ("refined", "fixed"))
    )
    assert golden < start
    assert abs(10 * np.log10(fixed / golden)) < 0.1


@pytest.mark.parametrize("name", ICI_RECEIVERS)
def test_every_node_is_named_used_and_integer(rng, name):
    design, cast = lte({"receiver": name}, estimated("separated")), {}
    receiver = FixedReceiver(design, lambda node, exact, _: cast.update({node: exact.raw.dtype.kind}))
    batch = transmit(design, 12, rng).batch(12)[:2]
    before = receiver(batch).symbols
    tables = {node for node, entry in receiver.nodes.items() if entry.kind in ("table", "mantissa")}
    assert set(cast.values()) == {"i"}
    assert receiver.nodes.keys() <= set(node_names())
    for node in receiver.nodes.keys() - make_fixed(design.with_receiver("cpe")).nodes().keys():
        assert node in cast or node in tables
        fmt = receiver.nodes[node].format
        narrow = replace(fmt, width=fmt.width - fmt.fraction + 3, fraction=3).dtype
        assert (FixedReceiver(changed(design, {f"formats.{node}": narrow}))(batch).symbols != before).any(), (
            node
        )


@pytest.mark.parametrize("name", ICI_RECEIVERS)
@pytest.mark.parametrize("known", [True, False])
def test_silence_gives_zeros_and_full_scale_raises_the_flag(rng, name, known):
    design = lte({"receiver": name, "channel.known": known})
    receiver, batch = FixedReceiver(design), transmit(design, 12, rng).batch(12)[:3]
    for channel in (batch.channel, 0 * batch.channel):
        silent = receiver(replace(batch, samples=0 * batch.samples, channel=channel))
        assert not silent.symbols.any()
        assert not silent.overflow.any()
    assert receiver(replace(batch, samples=np.full_like(batch.samples, -8 - 8j))).overflow.all()
    assert [len(receiver(batch[:count]).symbols) for count in (0, 1)] == [0, 1]


def test_the_mmse_estimator_has_no_bit_true_model():
    with pytest.raises(InputError, match=r"Set ici\.estimator = 'least-squares'"):
        make_receiver(load_design("best-match", ["receiver=petrovic"]), "fixed")
