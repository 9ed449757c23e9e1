"""The indicated rate change: premium at the current level, loss ratios, and sensitivities."""
