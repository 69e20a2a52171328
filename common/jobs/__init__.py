"""Independent tasks on local cores or on a cluster, and their results on disk."""
