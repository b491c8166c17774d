"""The events that a node holds, and their versions (§8, §14)."""
