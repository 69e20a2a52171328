"""Number formats, exact arithmetic, and the one place where bits are lost."""
