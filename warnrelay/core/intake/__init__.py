"""Where unverified packets wait (§21)."""
