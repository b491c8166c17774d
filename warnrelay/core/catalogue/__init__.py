"""What a sender has for whoever catches up, by any transport."""
