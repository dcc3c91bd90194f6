"""What a user describes: a plant or a fleet."""
