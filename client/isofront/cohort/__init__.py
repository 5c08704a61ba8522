"""Plans every patient under a folder to one protocol, and sets the results in one table."""
