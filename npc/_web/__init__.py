"""The live dashboard, its JSON API and its metrics."""
