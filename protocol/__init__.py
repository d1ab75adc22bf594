"""What the parts of a network say to each other."""
