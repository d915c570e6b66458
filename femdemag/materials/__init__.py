"""Materials: their laws, the built-in table, and the equilibrium that they take on."""
