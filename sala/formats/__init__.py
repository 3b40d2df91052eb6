"""Model files in and out, and the structure of the models in them."""
