"""From raw draws to answers: identification, quantities, criteria, diagnostics, storage."""
