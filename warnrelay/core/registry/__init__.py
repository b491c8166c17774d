"""Which keys are trusted, and how the master changes that (§12)."""
