"""An actuary's steps on the rating tables."""
