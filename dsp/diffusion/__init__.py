"""Combine-then-adapt diffusion: the paper's Algorithm 2 as printed, and the repaired live form."""
