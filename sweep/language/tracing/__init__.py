"""From a recurrence to its linear system, and where that comes to rest."""
