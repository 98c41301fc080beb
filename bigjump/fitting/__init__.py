"""From claims to a model, and to draws of the models that they could as well have come from."""
