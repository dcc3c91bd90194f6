"""Terminal sets: sets of states that a known policy never leaves."""
