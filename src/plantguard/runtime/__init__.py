"""What runs in each control step, and how it is put together from a design."""
