"""5G NR: one layer of PDSCH, with CP-OFDM and the normal prefix."""
