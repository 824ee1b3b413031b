"""Questions answered with the engine: about designs, and about real experiments."""
