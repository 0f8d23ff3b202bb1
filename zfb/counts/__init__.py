"""The models of counts: beta-hierarchy, pooled-binomial, pooled-rate and finite-lot."""
