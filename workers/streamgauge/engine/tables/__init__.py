"""One partition's share of a table: its open periods, and the pieces that old ones leave in."""
