"""`mlcf.run`: a whole campaign in the calling process."""
