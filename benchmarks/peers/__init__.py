"""The same models in other packages. Each script runs in its own environment: a case as JSON in, its answer out."""
