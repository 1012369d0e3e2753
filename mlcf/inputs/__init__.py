"""Points and scores: designs for known distributions, and Stan for posteriors."""
