"""What nodes agree on: topology, assignment, patrol, allocation, leases and the link between them."""
