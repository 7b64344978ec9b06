"""One exact update per file: `update(noise, state, target) -> (state, stats)`."""
