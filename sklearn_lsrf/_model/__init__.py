"""The four stages joined into one walk, learned, and applied to stored observations."""
