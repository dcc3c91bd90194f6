"""Reading numbers and text as users give them."""
