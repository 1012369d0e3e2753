"""Where points come from: stated distributions, a population of records, or a posterior."""
