"""A folder a model. Private: import from `smrhet`."""
