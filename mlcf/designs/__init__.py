"""Design variables: their statement, the inputs that span them, and the search for the best."""
