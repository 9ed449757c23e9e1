"""Large claims, indexation, reserving, aggregate loss and ruin."""
