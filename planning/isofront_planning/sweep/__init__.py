"""The two-pass optimisation: its order of work, the tasks it hands out, and its warnings."""
