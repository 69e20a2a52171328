"""The 5G NR front end: from a waveform of whole slots to their transport blocks."""
