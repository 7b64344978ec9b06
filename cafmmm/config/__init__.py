"""Options, defined once for flags and TOML files. Nothing here imports JAX."""
