"""The design file's schema and presets: plain data that every layer may read."""
