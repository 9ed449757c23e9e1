"""How every view writes numbers and words, and draws."""
