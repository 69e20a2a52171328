"""What every layer shares, with no signal processing: errors, array types, files, jobs and readers."""
