"""The offline phase: equivalence classes in, abundances and their uncertainty out."""
