"""All that has pins or stalls."""
