"""What a user describes: a plant, a fleet and their uncertainty."""
