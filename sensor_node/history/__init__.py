"""What was measured and what happened, kept in SQLite on each node and on the hub."""
