"""A live node: the core with a radio thread, links, stored state and settings around it."""
