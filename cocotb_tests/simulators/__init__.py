"""Building for the simulators, and running them."""
