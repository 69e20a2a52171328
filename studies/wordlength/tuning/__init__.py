"""The search for the cheapest formats."""
