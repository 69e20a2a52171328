"""I/Q recordings in any format, as a stream of samples."""
