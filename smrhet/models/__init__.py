"""One folder a model, and the parts of results that several share. Private: import from `smrhet`."""
