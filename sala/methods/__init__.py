"""The coordinator's side of each method, and the part that runs on the shards."""
