"""The programs: node, hub, command line, simulator and studies."""
