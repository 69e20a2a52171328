"""The whole receiver: from a frame's samples to soft bits, with no channel given."""
