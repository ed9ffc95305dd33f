"""Arrays in, posterior out. Private: users call `complete`, `reconstruct` and `RSVM`."""
