"""What the draws say of the target, found once and before any control is fitted."""
