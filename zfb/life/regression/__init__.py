"""Lives whose log is linear in stresses and factors, with random intercepts for lots."""
