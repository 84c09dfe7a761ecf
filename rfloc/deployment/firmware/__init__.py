"""Fill in the templates of firmware/ from a site file."""
