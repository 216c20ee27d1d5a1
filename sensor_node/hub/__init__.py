"""The hub: admits nodes, plans for them and shows them. Nodes carry on without it."""
