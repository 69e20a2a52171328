"""cocotb benches for each block and core, and the runner that builds and drives them."""
