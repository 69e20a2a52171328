"""What a core or block is given, and what the bit-true model expects back."""
