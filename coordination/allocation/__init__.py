"""Who gets which free channel: the planners that work on a whole network at once."""
