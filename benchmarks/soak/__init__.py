"""Long runs under faults. docs/reliability.md has their results."""
