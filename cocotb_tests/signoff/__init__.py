"""What a core is put through beyond its cocotb bench: long runs, planted faults, coverage and proofs."""
