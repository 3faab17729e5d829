"""Operators that users assemble themselves, and the building blocks of their forms."""
