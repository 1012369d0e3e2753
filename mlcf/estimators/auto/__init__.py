"""The default estimator: several tuned models of each term, blended by how well they predict."""
