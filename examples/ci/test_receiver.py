from derotate.studies.pytest_bench import core_tests

# The design file alone: its core equals the bit-true model, and loses little against floating point.
test_design = core_tests("design.toml", simulator="icarus", symbols=20)

# The Verilog that ships. `derotate generate design.toml --top rx_core --out generated` writes the core.
test_wrapper = core_tests(
    "design.toml",
    verilog=["my_receiver.v", "generated/rx_core.v"],
    top="my_receiver",
    simulator="icarus",
    symbols=20,
)
