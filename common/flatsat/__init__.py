"""What the programs of a flat-sat share: their configuration, their links and their console."""
