"""Who owns which variable, which rows couple the owners, and who talks to whom."""
