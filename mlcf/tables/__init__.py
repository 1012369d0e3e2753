"""Tables of runs: read as people save them, estimated from, extended and exported."""
