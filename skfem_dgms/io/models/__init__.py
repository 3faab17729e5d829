"""Reservoir models: what a deck says of geometry, rock, faces and wells."""
