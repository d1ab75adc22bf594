"""What protection costs on a whole network."""
