"""What every layer may use: array types, labels, limits and wording."""
