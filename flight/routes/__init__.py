"""Where data goes next: the routes that the satellite knows, and how it gets new ones."""
