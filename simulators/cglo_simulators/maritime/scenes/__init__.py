"""Finding conflicts, and setting the scene around one ship."""
