"""The data on board: taking it in, keeping it, choosing between edge and cloud, and processing it."""
