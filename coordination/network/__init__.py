"""How nodes and the hub reach each other: plans, messages, keys and ZeroMQ links."""
