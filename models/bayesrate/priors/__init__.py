"""Prior families for one risk, and population laws for a portfolio."""
