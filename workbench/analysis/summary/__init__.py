"""What page one says, as records. `views.summary` words them."""
