"""One frozen fitted model: its polynomial, family, search and provenance."""
